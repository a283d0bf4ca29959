"""What the tests share with the trials, which also run on earlier releases."""

from skimage import restoration

# Patches that make a small problem count as a large one.
NO_ROOM_FOR_FIELDS = {"kalscat._operators.discretisation.room_for": lambda _: 0}
LARGE = {"kalscat._plan.assembly._MOST_DENSE_MODES": 0, "kalscat._covariance.tiled._ONE_TILE": 50}


def non_local_means(image, sigma):
    return restoration.denoise_nl_means(image, 5, 6, h=0.8 * sigma, sigma=sigma)
