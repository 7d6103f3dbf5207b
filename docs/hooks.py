"""For MkDocs: put configs/ and examples/ in the site, so that links to them lead somewhere."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
FOLDERS = ("configs", "examples")


def on_files(files, config):
    for path in (each for folder in FOLDERS for each in sorted((ROOT / folder).rglob("*.*"))):
        if path.suffix != ".pyc":
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    """In the repository they lie beside docs/, and in the site within it."""
    return re.sub(rf"\]\(\.\./((?:\.\./)?(?:{'|'.join(FOLDERS)})/)", r"](\1", markdown)
