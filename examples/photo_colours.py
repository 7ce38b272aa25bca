"""
Colours of a photo
==================

Reduce a photo to 12 colours, and to the best possible 4 shades of grey. Each pixel is a row, and
the centres are the palette. The gap says how much of the squared error any other palette of that
size could save. The photo ships with scikit-learn, and is by danielbuechele, under the licence
CC BY 2.0.
"""

from matplotlib import pyplot
from sklearn.datasets import load_sample_image

from skrobust import PrimalDualKMeans

photo = load_sample_image("flower.jpg")[::2, ::2] / 255
pixels = photo.reshape(-1, 3)  # one row for each pixel: red, green and blue

colours = PrimalDualKMeans(12, random_state=0).fit(pixels)
in_colour = colours.cluster_centers_[colours.labels_].reshape(photo.shape)

# Brightness is a single column, for which the fit is exact.
brightness = pixels @ [[0.299], [0.587], [0.114]]
greys = PrimalDualKMeans(4).fit(brightness)
in_grey = greys.cluster_centers_[greys.labels_].reshape(photo.shape[:2])

pictures = {
    "The photo": photo,
    f"12 colours, with a gap of {colours.optimality_gap_:.1%}": in_colour,
    "4 greys, proved optimal": in_grey,
}
_, axes = pyplot.subplots(1, 3, figsize=(10, 2.6), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
pyplot.show()

# sphinx_gallery_start_ignore
assert greys.optimality_gap_ < 1e-6
# sphinx_gallery_end_ignore
