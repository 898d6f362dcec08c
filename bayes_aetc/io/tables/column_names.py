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
_LEVEL = re.compile(r"(.+ )?(level|lvl|fidelity|fid|model|interface)( .+)?|is (hf|lf|fine|coarse)")
_SETTING = re.compile(r"(.+ )?(mesh|grid|resolution|refinement|solver|method|basis|theory)( .+)?")
_FIDELITY = re.compile(
    r"[hml]f|(hi|lo|high|low|mid|medium)( ?fi| fidelity)?|fine|coarse|(level|lvl|mesh|model) ?\d+"
)


def role_of(name: str) -> str | None:
    """ "id", "label", "input" or "timing"; `None` if the name could be any model's."""
    words = _words(name)
    roles = {"id": _ID, "label": _LABEL, "input": _INPUT, "timing": _TIMING}
    return next((role for role, pattern in roles.items() if pattern.fullmatch(words)), None)


def names_a_level(name: str, *, loosely: bool) -> bool:
    """Whether the column may tell which model made a row; `loosely`, by a mesh or the like."""
    return bool(_LEVEL.fullmatch(_words(name)) or (loosely and _SETTING.fullmatch(_words(name))))


def names_a_fidelity(cell: str) -> bool:
    """Whether the text is what people call one of their models, such as HF or coarse."""
    return bool(_FIDELITY.fullmatch(_words(cell)))


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return " ".join(re.findall(r"[^\W_]+|#", spaced))
