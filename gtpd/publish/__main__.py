"""The publisher as a child of the supervisor."""

import time

from gtpd.actors import Actor, run
from gtpd.publish.outlet import keep_freed_memory, release_freed_memory
from gtpd.publish.publisher import Publisher

REPORT_SECONDS = 0.5
RELEASE_SECONDS = 5


def main() -> None:
    actor = Actor.start()
    keep_freed_memory()
    publisher = Publisher(actor.config, wake=actor.socket)
    report_at = release_at = 0.0
    try:
        while not actor.stopping:
            publisher.step()
            if time.monotonic() >= report_at:
                report_at = time.monotonic() + REPORT_SECONDS
                actor.report(publisher.counters(), publisher.alarms())
            if time.monotonic() >= release_at:
                release_at = time.monotonic() + RELEASE_SECONDS
                release_freed_memory()
            actor.serve({"configure": publisher.configure})
        publisher.finish()
    finally:
        publisher.close()


if __name__ == "__main__":
    run(main)
