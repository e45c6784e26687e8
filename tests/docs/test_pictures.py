"""Drawing takes too long to repeat here, but the script must at least fit today's modules."""

import re
from pathlib import Path

from docs.pictures import draw


def test_each_picture_is_one_that_the_script_draws():
    script = Path(draw.__file__)
    drawn = set(re.findall(r'"([\w-]+\.png)"', script.read_text()))
    assert {file.name for file in script.parent.glob("*.png")} == drawn
