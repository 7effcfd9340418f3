#!/usr/bin/env python3
"""Rebuilds src/bot/data/catalogue.tsv from crawler-user-agents and additions.txt."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from sources import CRAWLERS_VERSION, ROOT, Crawler, crawlers

HEADER = f"""\
# Written by scripts/bots/catalogue.py. Edit scripts/bots/additions.txt, which explains the columns.
# Derived in part from crawler-user-agents {CRAWLERS_VERSION}, (c) 2017 Martin Monperrus: see NOTICE.
# name\tcategory\torganisation\tverification\tpatterns
"""

# The source's tags. Of several, the first here counts.
CATEGORIES = {
    "ai-crawler": "ai",
    "advertising": "advertising",
    "search-engine": "search_engine",
    "scanner": "security",
    "archiver": "archiver",
    "feed-reader": "content_fetcher",
    "social-preview": "social_media",
    "http-library": "http_library",
    "monitoring": "monitoring",
    "seo": "seo",
    "academic": "miscellaneous",
}
# These match browsers and apps that people use, or are too common a word to name anything.
DROPPED = {
    "ap3a.240617.008", "metaiab facebook", "code/1.", "trae/", "fluid", "^silk/", "mail.ru",
    "valve/steam", "hello world", "fetch/", "make/", "red/", "operator/", "sonic", "y!j",
    "chrome privacy preserving prefetch proxy", "ds9", "eright", "linko", "determ",
}  # fmt: skip
# These are also the names of apps with a browser inside.
WEAK = {
    "viber", "notion/", "tumblr/", "hatena", "goodreads", "nextcloud", "blackboard", "asana/",
    "disqus", "hubspot", "outbrain", "paypal/", "grammarly/", "butterfly", "charlotte", "magellan",
    "speedy", "fluffy", "chirp", "splunk", "bugsnag", "sentry/", "genieo", "lemmy", "synapse",
    "fever", "nitro-", "newsblur", "newsnow/", "swisscows", "capitaloneshopping", "adventurer",
    "terracotta", "reward-gateway", "freespoke/", "snapchatads/",
}  # fmt: skip


class Bot(NamedTuple):
    name: str
    category: str
    organisation: str
    verification: str
    patterns: list[str]


def additions() -> Iterator[Bot]:
    category = ""
    for line in Path(__file__).with_name("additions.txt").read_text().splitlines():
        if line.startswith("["):
            category = line.strip("[]")
        elif line and not line.startswith("#"):
            name, organisation, verification, patterns = line.split(maxsplit=3)
            yield Bot(name, category, organisation, verification, patterns.split("|"))


def literals(regex: str) -> list[str]:
    """The texts that a simple regular expression matches, in lower case. None for any other."""
    regex = re.sub(r"\[(\w)\w\]", r"\1", regex.lower())
    regex = regex.replace("(^| )", "").removesuffix("$")
    if group := re.search(r"(?<!\\)\(([\w|]+)\)", regex):
        choices = [regex.replace(group[0], it) for it in group[1].split("|")]
    else:
        choices = regex.split("|")
    if any(re.search(r"\\[sd]|(?<!\\)[\[(*+?]", it) for it in choices):
        return []
    return sorted({it.replace("\\", "").strip() for it in choices})


def matches(pattern: str, agent: str) -> bool:
    """As src/bot/patterns.rs does it."""
    pattern = pattern.removeprefix("~")
    text = pattern.strip("^*")
    before = "^" if pattern[0] == "^" else "(?<![a-z])" if pattern[0].isalpha() else ""
    after = "(?![a-z])" if pattern[-1].isalpha() else ""
    return re.search(before + re.escape(text) + after, agent.lower()) is not None


def category_of(entry: Crawler) -> str | None:
    about = f"{entry['pattern']} {entry.get('description', '')}".lower()
    category = next((CATEGORIES[it] for it in CATEGORIES if it in entry["tags"]), None)
    if re.search(r"link ?check|(broken|dead) ?link|link validat", about):
        return "link_checker"
    # The source also gives its seo tag to whatever fits no other.
    if category == "seo" and not re.search(r"seo|backlink|rank|serp|audit|sitemap|keyword", about):
        return "miscellaneous"
    return category


def pattern_of(text: str, entry: Crawler) -> str:
    """Whole words where the source's examples allow it, and weak unless it may follow a browser's text."""
    examples = [it for it in entry["instances"] if text.lstrip("^") in it.lower()]
    forms = [text, f"{text}*"] + ([] if text[0] == "^" else [f"*{text}*"])
    pattern = next((it for it in forms if all(matches(it, agent) for agent in examples)), text)
    quiet = [it for it in examples if not re.search("compatible; (?!MSIE)|http:|https:", it)]
    poses = any(re.search("AppleWebKit|Gecko|MSIE", it) for it in quiet)
    is_tester = not {"monitoring", "scanner"}.isdisjoint(entry["tags"])
    # Feed readers and social apps have browsers inside. A long name of any other bot is no person's.
    is_distinct = len(text) > 8 and {"feed-reader", "social-preview"}.isdisjoint(entry["tags"])
    may_pose = (len(text) > 5 and is_tester) or is_distinct
    return pattern if (poses or may_pose) and text not in WEAK else f"~{pattern}"


def organisation_of(name: str, entry: Crawler) -> str:
    """The source names none. A domain that the bot is named after is taken for its keeper's."""
    domains = (urlsplit(entry.get("url") or "").hostname or "").split(".")[-2:-1]
    plain = name.replace("_", "")
    return next((it for it in domains if len(it) > 3 and plain.startswith(it)), "-")


def published(ours: list[Bot]) -> Iterator[Bot]:
    taken = [pattern for bot in ours for pattern in bot.patterns]
    names = {bot.name for bot in ours}
    seen: set[str] = set()
    for entry in crawlers():
        # An entry without a category is an automated browser, which its shape gives away.
        category = category_of(entry)
        for text in literals(entry["pattern"]) if category else []:
            name = re.sub(r"[^a-z0-9]+", "_", re.sub("^https?://", "", text)).strip("_")
            is_ours = name in names or any(matches(it, text.lstrip("^")) for it in taken)
            is_new = len(text.lstrip("^")) > 2 and text not in DROPPED and text not in seen
            if category and is_new and not is_ours:
                seen.add(text)
                organisation = organisation_of(name, entry)
                yield Bot(name, category, organisation, "-", [pattern_of(text, entry)])


def main() -> None:
    ours = list(additions())
    bots: dict[str, Bot] = {}
    for bot in [*ours, *published(ours)]:
        if bot.name in bots:
            bots[bot.name].patterns.extend(bot.patterns)
        else:
            bots[bot.name] = bot
    rows = ["\t".join([*bot[:4], "|".join(bot.patterns)]) for bot in sorted(bots.values())]
    (ROOT / "src/bot/data/catalogue.tsv").write_text(HEADER + "\n".join(rows) + "\n")
    print(f"{len(rows)} bots, {len(ours)} of them from additions.txt")


if __name__ == "__main__":
    main()
