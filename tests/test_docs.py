import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

from docs import make_reference
from smdr_cli.cli.run import run
from smdr_cli.options import Options
from test_data import make

ROOT = Path(__file__).parents[1]
RECIPES = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / "docs" / "pipelines.md").read_text("utf-8"), re.DOTALL)


def test_the_reference_is_up_to_date():
    assert make_reference.PAGE.read_text("utf-8") == make_reference.reference(), "run `make docs`"


def test_every_option_has_a_flag():
    assert {field.name for field in fields(Options)} <= {parameter.name for parameter in run.params}


def test_the_sidecars_keys_are_documented(clean):
    page = (ROOT / "docs" / "outputs.md").read_text("utf-8")
    assert [key for key in clean.save("o") if f"`{key}`" not in page] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize(("language", "recipe"), RECIPES, ids=["fsl", "spm", "afni", "python"])
@pytest.mark.slow
def test_the_recipes_run(language, recipe):
    z = make.phantom()
    make.write_examples(Path())
    make.feat_folder(Path("words.feat"), ["words", "rest"])
    make.spm_folder(Path("spm_results"))
    volumes = [make.as_f(z, (1, 40)), z, make.as_t(z, 40)]
    labels = "Full_Fstat~words#0_Coef~words#0_Tstat"
    make.afni_pair(Path("stats+orig.HEAD"), volumes, BRICK_LABS=labels, BRICK_STATSYM="Ftest(1,40);none;Ttest(40)")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        [*(["sh", "-e"] if language == "sh" else [sys.executable]), "-c", recipe],
        check=True,
        env=os.environ | {"PATH": path},
    )
    assert len(list(Path().glob("*/words_report.html"))) == 1
