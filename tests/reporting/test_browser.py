"""The whole page in a browser. `open_page` fails a test whose page logs an error or makes a request."""

import pytest
from browser.checks import broken_images, overflow


@pytest.mark.parametrize("name", ["written", "detected"])
def test_the_page_opens_with_no_error_or_request_and_fits_the_window(open_page, request, name):
    page = open_page(request.getfixturevalue(name).path)
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert (broken_images(page), overflow(page)) == ([], 0)


def test_the_page_would_block_anything_slipped_into_it(open_page, written, tmp_path):
    tampered = tmp_path / "report.html"
    content = written.path.read_text(encoding="utf-8")
    slipped = "<script>document.title = 'ran'</script><img alt=far src='blob:nothing'>"
    tampered.write_text(content.replace("</main>", f"{slipped}</main>"), encoding="utf-8")
    open_page.expect_error("Content Security Policy")
    assert open_page(tampered).title() != "ran"
    assert "script-src" in str(open_page.errors) and "img-src" in str(open_page.errors)
