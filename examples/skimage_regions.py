"""Count and measure coins: edges → fill → regionprops.

python examples/skimage_regions.py
"""

from scipy import ndimage
from skimage import data, measure, morphology

from smoothedge.compat import canny  # Was: from skimage.feature import canny

coins = data.coins()
edges = canny(coins, sigma=3, low_threshold=10, high_threshold=80)
# Closing mends small breaks in the outlines. Opening drops the lines that enclose nothing.
filled = ndimage.binary_fill_holes(morphology.closing(edges, morphology.disk(2)))
labels = measure.label(morphology.opening(filled, morphology.disk(5)))
regions = measure.regionprops(labels, coins)

print(f"{len(regions)} coins")
print("row  column  diameter  brightness")
for region in regions:
    (row, column), diameter = region.centroid, region.equivalent_diameter_area
    print(f"{row:3.0f}  {column:6.0f}  {diameter:8.1f}  {region.intensity_mean:10.0f}")
