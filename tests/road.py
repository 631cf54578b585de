"""A seeded drive along a road, as a camera behind the windscreen sees it."""

import cv2
import numpy as np

ASPHALT, CONCRETE = (88, 86, 84), (172, 182, 188)
WHITE, YELLOW = (225, 228, 228), (70, 190, 220)  # In grey, this yellow is the concrete.


def drive(count, seed=0, surface=ASPHALT, shape=(270, 480)):
    """Yield BGR frames, each with the masks of its yellow line and of its white dashes.

    Leafy trees pass against a bright sky, the light swells and fades, and frames are compressed.
    """
    rng, (rows, columns) = np.random.default_rng(seed), shape
    horizon = rows * 11 // 20
    y, x = np.mgrid[horizon + 4 : rows, :columns].astype(np.float32)
    ahead = rows / (y - horizon)  # In heights of the camera, as is `across`.
    pixel = ahead / rows

    def texture(size, grain):
        values = cv2.GaussianBlur(rng.standard_normal(size, np.float32), (0, 0), grain)
        return values / values.std()

    grit = texture((256, 256), 0.8)
    wood = (horizon + 4, columns + 4 * count)
    leaves = texture(wood, 1.2)
    heights = horizon * (0.75 + 0.22 * texture((1, wood[1]), columns / 16))
    trees = np.arange(wood[0])[:, None] + 6 * texture(wood, 2) > heights
    sky = np.linspace((235, 190, 140), (240, 225, 210), wood[0])[:, None]
    scenery = np.where(trees[..., None], np.exp(0.4 * leaves)[..., None] * (35, 62, 48), sky)

    for time in range(count):
        across = (x - columns / 2) * pixel + 0.2 * np.sin(time / 17)
        along = ahead + 0.45 * time
        grain = cv2.remap(grit, np.float32(60 * across), 30 * along, 1, borderMode=cv2.BORDER_WRAP)
        verge = (abs(across) > 3.2)[..., None]
        ground = np.where(verge, (70, 125, 140), surface) * (
            1 + (0.03 + 0.1 * verge) * grain[..., None]
        )
        masks = []
        for place, colour, painted in ((-1.3, YELLOW, True), (1.3, WHITE, along % 4 < 2)):
            cover = np.clip((0.05 - abs(across - place)) / pixel + 0.5, 0, 1) * painted
            ground += cover[..., None] * (colour - ground)
            masks.append(np.pad((cover > 0.5) & (ahead < 6), [(wood[0], 0), (0, 0)]))
        scene = np.vstack([scenery[:, 4 * time : 4 * time + columns], ground]).astype(np.float32)
        light = 0.75 + 0.3 * np.cos(time / 14)
        frame = light * cv2.GaussianBlur(scene, (0, 0), 0.7)
        frame += 2 * rng.standard_normal(frame.shape, np.float32)
        saved = cv2.imencode(
            ".jpg", frame.clip(0, 255).astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 85]
        )
        yield cv2.imdecode(saved[1], cv2.IMREAD_COLOR), *masks


def share_found(edges, marking):
    """Return the share of a marking's outline that has an edge within two pixels."""
    marking = marking.astype(np.uint8)
    outline = marking > cv2.erode(marking, None)
    return np.mean(cv2.dilate(edges, None, iterations=2)[outline] > 0)
