-- An outbox of format 1. It has forgotten the alarm of `old`, told of a1's in a digest, and has a2's still to send.
BEGIN TRANSACTION;
CREATE TABLE alarms (
    alarm_id text primary key, sequence integer not null, event blob not null, ended real,
    announced integer not null, hushed integer not null, told blob, told_open integer not null default 0, digest text
);
INSERT INTO "alarms" VALUES('5f7b740a90b3dc38dca501ef',0,CAST('{"specversion":"1.0","id":"13121467052d55d11ee8317e","source":"/pvstream/north","subject":"a1","type":"pvstream.alarm.opened","time":"2026-06-01T12:00:00Z","datacontenttype":"application/json","data":{"alarm_id":"5f7b740a90b3dc38dca501ef","sequence":0,"plant_id":"north","array_id":"a1","kind":"outage","severity":"warning","since":"2026-06-01T12:00:00Z","summary":"a1 makes no power","action":"Check the inverter","loss_w":4000.0,"loss_kwh":1.5,"evidence":{}}}' AS BLOB),NULL,1,0,CAST('{"specversion":"1.0","id":"13121467052d55d11ee8317e","source":"/pvstream/north","subject":"a1","type":"pvstream.alarm.opened","time":"2026-06-01T12:00:00Z","datacontenttype":"application/json","data":{"alarm_id":"5f7b740a90b3dc38dca501ef","sequence":0,"plant_id":"north","array_id":"a1","kind":"outage","severity":"warning","since":"2026-06-01T12:00:00Z","summary":"a1 makes no power","action":"Check the inverter","loss_w":4000.0,"loss_kwh":1.5,"evidence":{}}}' AS BLOB),1,'flood');
INSERT INTO "alarms" VALUES('8bfd7edefe84aabb7161f0a7',0,CAST('{"specversion":"1.0","id":"c35cca74ec0d81187f02c918","source":"/pvstream/north","subject":"a2","type":"pvstream.alarm.opened","time":"2026-06-01T12:00:00Z","datacontenttype":"application/json","data":{"alarm_id":"8bfd7edefe84aabb7161f0a7","sequence":0,"plant_id":"north","array_id":"a2","kind":"outage","severity":"critical","since":"2026-06-01T12:00:00Z","summary":"a2 makes no power","action":"Check the inverter","loss_w":4000.0,"loss_kwh":1.5,"evidence":{}}}' AS BLOB),NULL,1,0,NULL,0,NULL);
CREATE TABLE disturbances (time real not null, events integer not null, digest integer not null);
CREATE TABLE letters (
    number integer primary key autoincrement, alarm_id text not null, event blob not null, queued real not null,
    tries integer not null default 0, due real not null default 0, error text not null default '', batch text
);
INSERT INTO "letters" VALUES(4,'8bfd7edefe84aabb7161f0a7',CAST('{"specversion":"1.0","id":"c35cca74ec0d81187f02c918","source":"/pvstream/north","subject":"a2","type":"pvstream.alarm.opened","time":"2026-06-01T12:00:00Z","datacontenttype":"application/json","data":{"alarm_id":"8bfd7edefe84aabb7161f0a7","sequence":0,"plant_id":"north","array_id":"a2","kind":"outage","severity":"critical","since":"2026-06-01T12:00:00Z","summary":"a2 makes no power","action":"Check the inverter","loss_w":4000.0,"loss_kwh":1.5,"evidence":{}}}' AS BLOB),1780315200.0,0,0.0,'',NULL);
CREATE TABLE marks (name text primary key);
INSERT INTO "marks" VALUES('primed');
CREATE INDEX by_digest on alarms (digest) where told_open;
CREATE INDEX by_hush on alarms (alarm_id) where hushed;
CREATE INDEX by_alarm on letters (alarm_id, number);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('letters',4);
COMMIT;
PRAGMA user_version = 1;
