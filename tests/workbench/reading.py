"""A page as its reader sees it."""

import html
import re
from html.parser import HTMLParser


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


def links(response):
    main = re.search(r"<main.*</main>", response.text, re.DOTALL)[0]
    return [html.unescape(path) for path in re.findall(r'href="([/?][^"]*)"', main)]


def press(client, page, button, **typed):
    """Send the form that has this button as a browser would, with some of its fields changed."""
    [form] = (each for each in forms(page) if button in each.buttons)
    fields = form.fields | form.buttons[button] | typed
    return client.post(form.action, data=fields, headers={"Referer": str(page.url)})


def buttons(page):
    return {button for form in forms(page) for button in form.buttons}


def forms(page):
    return [_Form(each) for each in re.findall(r'<form[^>]*"post".*?</form>', page.text, re.DOTALL)]


class _Form(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.fields, self.buttons, self._button = {"ticked": []}, {}, None
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        name, value = given.get("name"), given.get("value")
        self._button = ({name: value} if name else {}) if tag == "button" else None
        if tag == "form":
            self.action = given["action"]
        elif tag == "select":
            self._select = name
        elif tag == "option" and ("selected" in given or self._select not in self.fields):
            self.fields[self._select] = value
        elif given.get("type") == "checkbox":
            if "checked" in given:
                self.fields.setdefault(name, []).append(value)
        elif tag == "input" and (given.get("type") != "radio" or "checked" in given):
            self.fields[name] = value

    def handle_data(self, text):
        if self._button is not None and text.strip():
            self.buttons[text.strip()], self._button = self._button, None
