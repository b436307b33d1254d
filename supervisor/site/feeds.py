"""The site file's keys for the journal and the alarm feeds."""

from supervisor.site.tables import Table


class JournalSettings(Table):
    pass


class Feeds(Table):
    pass
