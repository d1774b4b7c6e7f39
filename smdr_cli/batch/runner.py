"""Running a batch's tasks, here or on a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from smdr_cli.batch import naming
from smdr_cli.batch.cluster import connect, on_cluster
from smdr_cli.batch.summary import write_summary
from smdr_cli.batch.task import Outcome, Task, process
from smdr_cli.errors import OutputError
from smdr_cli.output.destination import locked
from smdr_cli.stats.progress import Progress
from smdr_cli.workers import Died, in_parallel, usable_cores

NOT_RUN = Outcome("not_run", "The batch has not reached this scan. If it was stopped, run the same command again.")


def run_batch(
    tasks: list[Task], out_dir: Path, jobs: int | None, scheduler: str | None, progress: Progress
) -> list[dict[str, Any]]:
    """Run the tasks, write the summary, and return its rows."""
    outcomes = [NOT_RUN] * len(tasks)
    threads = max(int(task.entry.options.threads or 1) for task in tasks)
    jobs = min(jobs or max(usable_cores() // threads, 1), len(tasks))
    shared = [_with_threads(task, 1 if scheduler else max(usable_cores() // jobs, 1)) for task in tasks]
    with connect(scheduler) if scheduler else nullcontext() as client, _holding(out_dir, tasks):
        # First of all, so that no earlier summary outlives a kill to vouch for results that have changed.
        write_summary(out_dir, tasks, outcomes)
        finished: Any = on_cluster(client, process, shared, progress) if client else in_parallel(process, shared, jobs)
        try:
            with closing(finished):
                progress("Scans", 0, len(tasks))
                for done, (index, outcome) in enumerate(finished, 1):
                    outcomes[index] = _failure(outcome) if isinstance(outcome, Died) else outcome
                    progress("Scans", done, len(tasks))
        finally:
            rows = write_summary(out_dir, tasks, outcomes)
    return rows


@contextmanager
def _holding(out_dir: Path, tasks: list[Task]) -> Iterator[None]:
    """The output folder for this batch alone, with a folder in it for each scan."""
    with ExitStack() as stack:
        try:
            out_dir.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(out_dir / ".smdr-batch.lock", wait=False))
            # Another batch may have come and gone since the folders were chosen.
            if naming.folder_names([task.entry for task in tasks], out_dir) != [task.folder.name for task in tasks]:
                raise BlockingIOError
            for task in tasks:
                naming.claim(task.folder, task.entry)
        except BlockingIOError as error:
            raise OutputError(
                f"Another batch is writing to {out_dir}. Wait for it, or choose another --out-dir."
            ) from error
        except OSError as error:
            raise OutputError(f"Cannot write to {out_dir}: {error.strerror}. Choose another --out-dir.") from error
        yield


def _with_threads(task: Task, threads: int) -> Task:
    options = replace(task.entry.options, threads=task.entry.options.threads or threads)
    return replace(task, entry=replace(task.entry, options=options))


def _failure(death: Died) -> Outcome:
    return Outcome("failed", f"The worker died {death.how}. It may have run out of memory. Run the batch again.")
