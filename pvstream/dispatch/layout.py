"""An outbox's tables. Each step leads to the next format, and a released step never changes."""

STEPS = (
    """
    create table alarms (
        alarm_id text primary key, sequence integer not null, event blob not null, ended real,
        announced integer not null, hushed integer not null, told blob, told_open integer not null default 0,
        digest text
    );
    create index by_digest on alarms (digest) where told_open;
    create index by_hush on alarms (alarm_id) where hushed;
    create table letters (
        number integer primary key autoincrement, alarm_id text not null, event blob not null, queued real not null,
        tries integer not null default 0, due real not null default 0, error text not null default '', batch text
    );
    create index by_alarm on letters (alarm_id, number);
    create table disturbances (time real not null, events integer not null, digest integer not null);
    create table marks (name text primary key)
    """,
    """
    -- All that is kept of an alarm that ended long ago.
    create table ended (alarm_id text primary key, sequence integer not null) without rowid;
    -- The open alarms of each digest.
    create table digests (digest text, alarm_id text, primary key (digest, alarm_id)) without rowid;
    create index by_member on digests (alarm_id);
    insert into digests select digest, alarm_id from alarms where told_open and digest is not null;
    drop index by_digest;
    -- Events that ended an alarm or were replaced, and when the destination was told so.
    create table withdrawn (time real not null, event blob not null);
    create table copies (
        number integer primary key autoincrement, recipient text not null, message blob not null, event blob not null,
        queued real not null, tries integer not null default 0, due real not null default 0,
        error text not null default ''
    );
    create table pulse (beat real not null, service integer not null, kafka_error text not null, sent integer not null);
    insert into pulse values (0, 0, '', 0);
    alter table marks add column value;
    -- Format 1 kept nothing of old alarms.
    insert into marks select 'forgetful until', strftime('%s', 'now') + 0 where exists (select 1 from alarms)
    """,
)
