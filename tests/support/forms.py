"""Fill in the plan's forms in a browser tab, as a user would."""

import math

from playwright.sync_api import expect


def field(tab, label):
    return tab.page.get_by_label(label, exact=True).filter(visible=True)


def fill(tab, values):
    """By the fields' labels."""
    for label, value in values.items():
        found = field(tab, label)
        is_choice = found.evaluate("node => node.tagName") == "SELECT"
        found.select_option(str(value)) if is_choice else found.fill(str(value))


def drop(tab, *paths):
    """Through a file input of the test's own, since a page cannot make a file that is on the disk."""
    tab.page.evaluate("document.body.insertAdjacentHTML('beforeend', '<input id=held type=file multiple hidden>')")
    tab.page.locator("#held").set_input_files(paths)
    tab.page.locator(".drop").evaluate(
        """zone => {
          const [held, dataTransfer] = [document.getElementById("held"), new DataTransfer()];
          for (const file of held.files) dataTransfer.items.add(file);
          held.remove();
          zone.dispatchEvent(new DragEvent("drop", { dataTransfer, cancelable: true }));
        }"""
    )


def confirm_columns(tab):
    for box in tab.page.get_by_role("checkbox", name="Confirm").all():
        box.check()


def save(tab, label="Save the test", author="Test engineer"):
    fill(tab, {"Your name": author})
    tab.press(label)


def drag_on_rose(tab, *bearings_deg, radius=100, by_touch=False):
    """The ring's radius is 100, and the edges' handles lie on it."""
    rose = tab.page.get_by_role("group", name="Wind rose")
    rose.evaluate("node => node.scrollIntoView({ block: 'center' })")
    box = rose.bounding_box()
    reach = box["width"] * radius / 264
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    angles = map(math.radians, bearings_deg)
    first, *rest = ({"x": x + reach * math.sin(each), "y": y - reach * math.cos(each)} for each in angles)
    if by_touch:
        screen = tab.context.new_cdp_session(tab.page)
        for kind, points in [("touchStart", [first]), *(("touchMove", [each]) for each in rest), ("touchEnd", [])]:
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        return
    tab.page.mouse.move(**first)
    tab.page.mouse.down()
    for point in rest:
        tab.page.mouse.move(**point)
    tab.page.mouse.up()


def result(tab):
    """The card, once it shows what the forms hold now."""
    expect(tab.card("Result")).to_have_attribute("aria-busy", "false")
    return tab.card("Result")
