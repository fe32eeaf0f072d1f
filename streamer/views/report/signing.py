"""What the sheet to sign is told, beside the results."""

import msgspec

from streamer.session.visit import Exam
from streamer.visible import visible


class Signing(msgspec.Struct, frozen=True):
    """All are text. The `patient` and the date of birth go into report.pdf alone."""

    operator: str = ""
    comment: str = ""
    patient: str = ""
    born: str = ""

    def completed(self, exam: Exam | None) -> "Signing":
        """Fit to print, and with the examination's own operator and comment where none are given."""
        operator, comment = (exam.operator, exam.comment) if exam else ("", "")
        texts = self.operator or operator, self.comment or comment, self.patient, self.born
        return Signing(*("\n".join(map(visible, text.strip().expandtabs(1).splitlines())) for text in texts))
