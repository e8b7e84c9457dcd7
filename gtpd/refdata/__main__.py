"""The refdata actor. Slow work has a thread of its own, so that the sign of life never waits for a server."""

import queue
import threading
import time

from gtpd.actors import Actor, run
from gtpd.client import open_master
from gtpd.refdata.keeper import Keeper

STEP_SECONDS = 0.25


def main() -> None:
    actor = Actor.start()
    keeper = Keeper(actor.config, open_master(actor.config.daemon.run_dir))
    failures: queue.SimpleQueue[Exception] = queue.SimpleQueue()

    def work() -> None:
        try:
            while True:
                keeper.step()
                time.sleep(STEP_SECONDS)
        except Exception as error:
            failures.put(error)

    # A daemon thread: whatever it is doing can be abandoned, as the store and the catalogue change only by renaming.
    threading.Thread(target=work, daemon=True).start()
    while not actor.stopping:
        actor.report(keeper.status(), keeper.alarms())
        actor.socket.poll(int(STEP_SECONDS * 1000))
        actor.serve({"configure": keeper.configure, "fetch": keeper.ask_to_fetch})
        if not failures.empty():
            raise failures.get()


if __name__ == "__main__":
    run(main)
