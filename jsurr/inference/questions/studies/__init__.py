"""One test on many records, in one table."""

from jsurr.inference.questions.studies.front import study
from jsurr.inference.questions.studies.result import StudyResult

__all__ = ["StudyResult", "study"]
