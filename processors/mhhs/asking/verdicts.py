"""Which audit answers a question, and of which runs."""

from pathlib import Path

from mhhs import auditing
from mhhs.asking.where import Where, run_name
from mhhs.formats.output.results import Results


def verdicts_of(where: Where, folder: Path | None, run: str | None, results: Path | None) -> list[auditing.Verdict]:
    name = run_name(None, run)
    of_days = [] if folder else [run_name(str(day), run) for day in where.reading.days]
    if results is None:
        with where.opened(folder, name.day) as source:
            runs = [each for pattern in of_days or [name] for each in source.matching(pattern)]
            return list(auditing.of_runs(source, runs))
    published = Results(results)
    published.require_a_settlement()
    if folder is None:
        with where.host() as host:
            verdicts = [it for each in of_days or [name] for it in auditing.against_host(published, host, each)]
        where.tell(["Rejections and assessments belong to no run, so those files were not compared."])
        return verdicts
    with where.progress_bar() as progress:
        verdicts, notes = auditing.against_folder(published, folder, where.play_options(progress), name)
    where.tell(notes)
    return verdicts
