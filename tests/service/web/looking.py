"""What a visitor sees."""

from playwright.sync_api import expect


def rows(page, mark=None):
    """The rows of the result, or those with a mark."""
    return page.locator(f".result tbody tr{f'.{mark}' if mark else ':not(.removed)'}")


def expect_rows(page, *texts):
    """Each text is the row's cells run together, with its position first."""
    expect(rows(page)).to_have_text(list(texts))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def hold_marks(page):
    """Stops the clock by which marks fade, so that a slow machine sees them too. Call it before `goto`."""
    page.add_init_script("window.marksTime = 1; performance.now = () => window.marksTime")


def fade_marks(page):
    page.evaluate("window.marksTime += 60_000")
    expect(page.locator(".result tr:is(.added, .changed, .removed)")).to_have_count(0)
