"""What each service line carries besides books, and so what a loss makes stale."""

from gtpd.shm.format import Part

BOOK_SERVICES = ("l2i", "l1", "mbo", "mbp")
_BESIDE_BOOKS = Part.DIRECTORY | Part.STATUS | Part.STATISTICS | Part.SYSTEM_EVENT | Part.TRADES

PARTS = dict.fromkeys(BOOK_SERVICES, _BESIDE_BOOKS) | {
    "indices": Part.INDICES,
    "announcements": Part.ANNOUNCEMENTS,
    "post-trade": Part.TRADES,
    "analytics": Part.ANALYTICS,
}
