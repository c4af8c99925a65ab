"""Takes docs/images/ from the demo's day: python -m hil.screenshot"""

import io
from pathlib import Path

from PIL import Image

from hil.broker import wait_until
from hil.browser import chromium
from peakwarden.demo.rig import running_rig

IMAGES = Path(__file__).parent.parent / "docs" / "images"
MINUTES = 8 * 60 + 36
SCREENS = {"page": (1440, 900, 1, "light"), "page-phone": (390, 760, 1, "dark")}


def main():
    IMAGES.mkdir(exist_ok=True)
    with running_rig() as rig, chromium() as browser:
        for _ in range(MINUTES):
            rig.play_minute()
        for name, (width, height, scale, scheme) in SCREENS.items():
            browser.resize(width, height, scale)
            browser.prefer(scheme)
            browser.get(rig.page.url)
            wait_until(lambda: browser.texts("body:not(.stale) #history .bar"), "the charts")
            picture = Image.open(io.BytesIO(browser.get_screenshot_as_png())).convert("RGB")
            picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(
                IMAGES / f"{name}.png", optimize=True
            )


if __name__ == "__main__":
    main()
