"""What a gateway session counts. This one table feeds status and the metrics."""

from typing import Final

COUNTERS: Final = {
    "reports": "Messages journalled",
    "duplicates": "Messages dropped because they had been received before",
    "logons": "Logons accepted",
    "disconnects": "Established sessions that ended without being asked to",
    "failovers": "Logons on another gateway than the last one used",
    "gaps": "Requests for missed messages",
    "rejects": "Messages from the gateway that were answered with a Reject",
    "garbled": "Garbled or oversized frames",
    "store_failures": "Writes to the journal that failed",
}
