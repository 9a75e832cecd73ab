"""One run of a command over a study. It owns the workers, the journal and the outputs."""

import logging
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from dualproxy.files.output.writing import Columns, results_writer
from dualproxy.files.study import Batch, Study
from dualproxy.grid.instances import Instances
from dualproxy.parallel import thread_pool
from dualproxy.running.cores import cores_for, libraries_within
from dualproxy.running.interrupts import on_first_interrupt
from dualproxy.running.journal import Journal, journal_for
from dualproxy.running.outputs import Outputs
from dualproxy.running.pieces import Pace, arrays_of, piece_by_piece
from dualproxy.running.processes import Processes

Done = TypeVar("Done")
_log = logging.getLogger(__name__)


class Runner:
    """A command's plan. Making it checks the outputs, before any input is read.

    Args:
        command: its name.
        outputs: the files that it will write.
        inputs: all that it was given to read. No output may be one of these.
        jobs: the most cores to use; None for all that this process may.
    """

    def __init__(
        self, command: str, outputs: Outputs, inputs: Iterable[object], jobs: int | None
    ) -> None:
        self.command, self.outputs, self.cores = command, outputs, cores_for(jobs)
        outputs.check(inputs)

    @contextmanager
    def over(self, study: Study, records: Collection[type], **settings: Any) -> Iterator["Run"]:
        """The outputs appear, and the journal goes, when the block ends without an error.

        Args:
            study: the instances.
            records: the classes that kept work is made of, besides arrays and Python's own.
            settings: all else that the work depends on, as JSON.
        """
        job = {"command": self.command, **_identity(study), **settings}
        with (
            libraries_within(self.cores),
            journal_for(self.outputs.table, job, records) as journal,
            ExitStack() as resources,
        ):
            yield Run(self, study, journal, resources)


class Run:
    """Threads may share it.

    Attributes:
        stop: set once the user has asked to finish with what has been found.
    """

    def __init__(
        self, runner: Runner, study: Study, journal: Journal, resources: ExitStack
    ) -> None:
        self.study, self.network, self.journal = study, study.case.network, journal
        self.outputs, self.cores, self.stop = runner.outputs, runner.cores, threading.Event()
        self._command, self._resources = runner.command, resources
        self._spare_threads = self.until_the_end(thread_pool(self.cores))

    def pieces(self, pace: Pace, work: Callable[[Batch], Done]) -> Iterator[tuple[Batch, Done]]:
        """Each piece of the study in order, with what `work` makes of it or made of it before."""

        def kept(piece: Batch) -> Done:
            return self.journal.kept(
                self._command, arrays_of(piece), lambda: work(piece), cut_short=self.stop
            )

        return piece_by_piece(self._command, self.study, pace, kept if pace.is_slow else work)

    def kept(
        self, step: str, instances: Instances, work: Callable[[], Done], can_stop: bool = False
    ) -> Done:
        """A step of a piece that can be minutes of work. With `can_stop`, `stop` cuts it short."""
        inputs = arrays_of(Batch(instances, None))
        return self.journal.kept(step, inputs, work, cut_short=self.stop if can_stop else None)

    def processes(
        self, pace: Pace, time_limit: float | None = None, is_beside_other_work: bool = False
    ) -> Processes:
        """Ipopt for each thread of that pace. See `Processes` for the options."""
        options = time_limit, is_beside_other_work
        return self.until_the_end(Processes(self.network, pace.threads, *options))

    def beside(self, work: Callable[[], Done]) -> Future[Done]:
        """Starts it on a thread of its own, for a caller that has a core to spare."""
        return self._spare_threads.submit(work)

    def writer(self, path: str | Path | None) -> Callable[[Columns], None]:
        """Appends rows to one of the outputs."""
        return self.until_the_end(results_writer(path))

    def until_the_end(self, context: AbstractContextManager[Done]) -> Done:
        return self._resources.enter_context(context)

    def finish_on_interrupt(self) -> None:
        """From now on the first Ctrl-C only sets `stop`, and the journal outlives the run."""

        def finish() -> None:
            self.stop.set()
            self.journal.outlive_the_run()
            _log.info(
                "Finishing with what has been proven. Press Ctrl-C again to stop at once. "
                "The same command goes on from here."
            )

        self.until_the_end(on_first_interrupt(finish))


def _identity(study: Study) -> dict[str, Any]:
    """What tells its journal from those of other studies."""
    network = study.case.network
    labels = network.gen_row, network.branch_row, network.dc_row, network.reference_bus_id
    return {
        "grid": [network.fingerprint, *(a.tolist() for a in (*labels, network.reference_angle))],
        "instances": [len(study), study.names[0], study.names[-1], study.dispatch_origin],
    }
