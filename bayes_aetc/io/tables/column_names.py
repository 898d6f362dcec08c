"""What a column's name says about its role."""

import re

_ID = re.compile(
    r"(.+ )?(id|ids|uuid|idx|index|seed)( \d+)?|(id|seed) .+|#|i|no|nr|level 0"
    r"|(run|row|sample|case|eval|evaluation|trial|job|task|iter|iteration|draw|rep|replicate"
    r"|realization|realisation|sim|simulation|point|batch)( ?(id|no|nr|num|number|#))?"
)
_LABEL = re.compile(
    r"(.+ )?(name|label|note|notes|comment|comments|remark|remarks|status|description|date"
    r"|timestamp|host|tag|interface|hash|version)"
)
_INPUT = re.compile(
    r"(x|xi|theta|θ|ξ|var|variable)( ?\d+)?|x .+|(input|param|parameter)s?( ?\d+| .+)?"
    r"|.+ (input|param|parameter)"
)
_TIMING = re.compile(
    r"(.+ )?(costs?|runtime|walltime|elapsed|duration|seconds|(run|wall|cpu) time)"
)


def role_of(name: str) -> str | None:
    """ "id", "label", "input" or "timing"; `None` if the name could be any model's."""
    words = words_of(name)
    roles = {"id": _ID, "label": _LABEL, "input": _INPUT, "timing": _TIMING}
    return next((role for role, pattern in roles.items() if pattern.fullmatch(words)), None)


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return " ".join(re.findall(r"[^\W_]+|#", spaced))
