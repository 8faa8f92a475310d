"""A case can become part of another. Which ones do is in the Delta tables, so the console joins them when it starts."""

from alembic import op
from sqlalchemy import Column, Text

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("cases", Column("part_of", Text))
    op.create_index("ix_cases_part_of", "cases", ["part_of", "closed_at", "since"])
    op.create_index("ix_cases_outcomes", "cases", ["source", "kind", "outcome"])
