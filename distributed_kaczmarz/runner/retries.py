"""What becomes of a trial whose process dies."""

from ..status import Status
from ..trial import Record, Trial, failed_record

ATTEMPTS = 3


def given_up(trial: Trial, cause: str, details: str = "") -> Record:
    message = (
        f"The process that ran this trial died, in each of {ATTEMPTS} attempts ({cause}). "
        "The usual causes are a crash in compiled code, and too little memory."
    )
    return failed_record(trial, Status.ERROR, message, details)
