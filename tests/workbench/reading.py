"""A page as its reader sees it."""

import html
import re


def words(response):
    """The text of the page's main part. Users' text that became markup is missing from it."""
    main = re.search(r"<main.*</main>", response.text, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", main)).split())


def attribute(response, element, name):
    """Of the first element whose tag holds this text, such as 'name="as_of"'."""
    tag = re.search(f"<[^>]*{re.escape(element)}[^>]*>", response.text)[0]
    return html.unescape(re.search(f' {name}="([^"]*)"', tag)[1])


def mistakes(response):
    """What is said beside each field."""
    found = re.findall(r'id="field-([^"]*)-error">([^<]*)', response.text)
    return {name: html.unescape(text) for name, text in found}
