import numpy as np
import pytest
from checks import refused, untouched
from matplotlib import pyplot as plt

import lamb


@pytest.fixture
def slides(searched):
    """Two sections on the same grid, the second with twice the usages."""
    spots = np.indices((20, 10)).reshape(2, -1).T * 100 + [1000, 400]
    searched.obsm["spatial"] = np.vstack([spots, spots])
    searched.obs["slide"] = np.repeat(["s10", "s2"], 200)
    usage = np.random.default_rng(0).random((200, 3), np.float32)
    searched.obsm["lamb_usage"] = np.vstack([usage, 2 * usage])
    return searched


def library(scale, size):
    """A white picture with a red square at the coordinates (2000, 800)."""
    pixels = np.ones((*size, 3))
    row, column = int(800 * scale), int(2000 * scale)
    pixels[row - 1 : row + 2, column - 1 : column + 2, 1:] = 0
    return {"images": {"lowres": pixels}, "scalefactors": {"tissue_lowres_scalef": scale}}


@pytest.mark.parametrize("smoothed", [False, True])
def test_a_panel_per_set_and_section_on_one_scale(slides, smoothed):
    lamb.tl.spatial_sets(slides, library_key="slide")
    with untouched(slides):
        axes = lamb.pl.spatial(slides, smoothed=smoothed, sets=[2, 0], show=False)
    usage = lamb.get.usage(slides, smoothed=smoothed)
    for ax, name, section in zip(axes, ["set_2", "set_2", "set_0", "set_0"], ["s2", "s10"] * 2, strict=True):
        drawn, rows = ax.collections[0], (slides.obs["slide"] == section).to_numpy()
        assert (ax.get_title(), ax.get_aspect(), ax.yaxis_inverted()) == (section, 1, True)
        assert drawn.get_clim() == (0, usage[name].max())
        expected = dict(zip(map(tuple, slides.obsm["spatial"][rows]), usage[name][rows], strict=True))
        assert dict(zip(map(tuple, drawn.get_offsets().data), drawn.get_array(), strict=True)) == expected


def test_each_section_lies_on_its_own_image(slides):
    slides.uns["spatial"] = {"s2": library(0.05, (90, 160)), "s10": library(0.02, (40, 70))}
    axes = lamb.pl.spatial(slides, library_key="slide", sets=0, size=0, show=False)
    canvas = plt.gcf().canvas
    canvas.draw()
    picture = np.asarray(canvas.buffer_rgba())[::-1, :, :3]
    for ax in axes:
        for place, colour in ((2000, 800), [255, 0, 0]), ((2200, 800), [255] * 3), ((2000, 1000), [255] * 3):
            x, y = ax.transData.transform(place).astype(int)
            np.testing.assert_allclose(picture[y, x], colour, atol=30)
    assert not lamb.pl.spatial(slides, library_key="slide", library_id="s2", sets=0, img_key=None, show=False).images


def test_one_image_needs_no_library_key(slides):
    slides.uns["spatial"] = {"only": library(0.05, (90, 160)), "is_single": True}
    assert lamb.pl.spatial(slides[:200], sets=0, values="scores", show=False).images[0].get_array().shape == (
        90,
        160,
        3,
    )
    with pytest.warns(UserWarning, match="No image is drawn"):
        lamb.pl.spatial(slides, library_key="slide", sets=0, show=False)


def test_refusals(slides):
    with pytest.warns(UserWarning, match="seem to overlap"):
        lamb.pl.spatial(slides, sets=0, show=False)
    slides.uns["spatial"] = {"s2": library(0.05, (90, 160))}
    for options, error, match in (
        ({"smoothed": True}, KeyError, "spatial_sets"),
        ({"smoothed": True, "values": "scores"}, ValueError, "Only usages"),
        ({"library_id": "s3"}, KeyError, "section 's3'"),
        ({"img_key": "hires"}, KeyError, "'lowres'"),
    ):
        with refused(slides, error, match):
            lamb.pl.spatial(slides, library_key="slide", **options)


@pytest.fixture
def slide(slides):
    """One section, which lies between (1000, 400) and (2900, 1300)."""
    return slides[:200].copy()


def panel(adata, **options):
    return lamb.pl.spatial(adata, sets=0, size=0, show=False, **options)


def plain(shade):
    return {"images": {"hires": np.full((90, 160, 3), shade)}, "scalefactors": {"tissue_hires_scalef": 0.05}}


def shades(axes):
    return [ax.images[0].get_array().mean() if ax.images else None for ax in np.atleast_1d(axes)]


def colours_at(ax, *places):
    canvas = ax.figure.canvas
    canvas.draw()
    picture = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)
    x, y = ax.transData.transform(places).astype(int).T
    return picture[y, x]


def test_several_columns_and_the_choice_of_sections(slides):
    slides.obs["fov"] = np.arange(400) % 2
    for library_id, titles in (
        (None, ["s2, 0", "s2, 1", "s10, 0", "s10, 1"]),
        ("s10", ["s10, 0", "s10, 1"]),
        (["s10, 1", 0], ["s10, 1", "s2, 0", "s10, 0"]),
    ):
        axes = panel(slides, library_key=["slide", "fov"], library_id=library_id)
        assert [ax.get_title() for ax in axes] == titles
        assert {len(ax.collections[0].get_offsets()) for ax in axes} == {100}
    with pytest.warns(lamb.LambWarning, match=r"library_key=\['fov', 'slide'\]"):
        panel(slides, library_key="fov")


def test_many_sections_make_a_grid(slides):
    slides.obs["fov"] = np.arange(400) // 10
    axes = lamb.pl.spatial(slides, library_key="fov", show=False)
    assert len(axes) == 40
    assert axes[0].figure.get_size_inches().max() < 20


def test_library_id_alone_chooses_an_image(slide):
    slide.uns["spatial"] = {"stain": plain(0.25), "fluorescence": plain(0.75)}
    with pytest.warns(lamb.LambWarning, match="No image is drawn.*`library_id`"):
        assert shades(panel(slide)) == [None]
    assert shades(panel(slide, library_id="fluorescence")) == [0.75]
    assert shades(panel(slide, library_id=["fluorescence", "stain"])) == [0.75, 0.25]
    with refused(slide, ValueError, "names no section.*'stain'"):
        panel(slide, library_id="other")


def test_another_column_says_whose_an_image_is(slides):
    slides.uns["spatial"] = {"s2": plain(0.25), "s10": plain(0.75)}
    slides.obs["arm"] = np.repeat(["control", "treated"], 200)
    assert shades(panel(slides, library_key="arm")) == [0.75, 0.25]
    assert shades(panel(slides[200:])) == [0.25]
    ax = panel(slides, library_id="s10")
    assert (shades(ax), len(ax.collections[0].get_offsets())) == ([0.75], 200)


def test_the_only_image_is_not_lent_to_another_library(slide):
    slide.uns["spatial"] = {"first": plain(0.25)}
    slide.obs["library_id"] = "second"
    with pytest.warns(lamb.LambWarning, match="No image is drawn"):
        assert shades(panel(slide)) == [None]


def test_sections_share_an_image_only_side_by_side(slides):
    slides.obs["fov"] = np.where(slides.obsm["spatial"][:, 0] < 2000, "1", "2")
    slides.uns["spatial"] = {"s2": plain(0.25), "s10": plain(0.75)}
    assert shades(panel(slides, library_key=["slide", "fov"])) == [0.25, 0.25, 0.75, 0.75]
    slides.uns["spatial"] = {"1": plain(0.25), "2": plain(0.75)}
    with pytest.warns(lamb.LambWarning, match="No image is drawn"):
        assert shades(panel(slides, library_key=["slide", "fov"])) == [None] * 4
    slides.uns["spatial"] = {"whole": plain(0.5)}
    assert shades(panel(slides[:200], library_key="fov", library_id="whole")) == [0.5, 0.5]


def test_a_sharper_crop_is_drawn_only_with_its_own_coordinates(slide):
    """The crop is large enough to hold the cells at their places on the slide, too."""
    entry = library(0.05, (100, 200))
    entry["images"]["crop"] = np.ones((140, 300, 3))
    entry["images"]["crop"][68:73, 188:193, 1:] = 0
    entry["scalefactors"]["tissue_crop_scalef"] = 0.1
    slide.uns["spatial"] = {"only": entry}
    slide.obsm["cropped"] = slide.obsm["spatial"] - 100
    assert panel(slide).images[0].get_array().shape == (100, 200, 3)
    assert not panel(slide, spatial_key="cropped").images
    with pytest.warns(lamb.LambWarning, match="as a crop does.*`spatial_key`"):
        panel(slide, img_key="crop")
    ax = panel(slide, spatial_key="cropped", img_key="crop")
    np.testing.assert_allclose(colours_at(ax, (1900, 700), (2000, 800)), [[255, 0, 0], [255] * 3], atol=30)

    with pytest.warns(lamb.LambWarning, match=r"other coordinates.*adata.uns\['cropped'\] = adata.uns\['spatial'\]"):
        panel(slide, spatial_key="cropped", img_key="lowres")
    slide.uns["cropped"] = slide.uns["spatial"]
    assert panel(slide, spatial_key="cropped", img_key="lowres").images


def test_a_third_coordinate_keeps_the_image(slide):
    slide.uns["spatial"] = {"only": plain(0.25)}
    slide.obsm["spatial3d"] = np.column_stack([slide.obsm["spatial"], np.zeros(200)])
    assert shades(panel(slide, spatial_key="spatial3d")) == [0.25]


def test_an_image_that_misses_the_cells_is_left_out(slide):
    slide.uns["spatial"] = {"only": plain(0.25)}
    in_pixels = slide.obsm["spatial"]
    slide.obsm["spatial"] = in_pixels + np.array([1300, 0])
    with pytest.warns(lamb.LambWarning, match="50% of the cells lie outside 'hires'"):
        assert not panel(slide).images
    with pytest.warns(lamb.LambWarning, match="may be misplaced: 50%"):
        assert panel(slide, img_key="hires").images
    assert not panel(slide, img_key=None).images
    slide.obsm["spatial"] = in_pixels
    assert shades(panel(slide)) == [0.25]


@pytest.mark.parametrize("name", ["fullres", "original"])
def test_a_large_image_at_full_resolution_needs_no_factor(slide, name):
    pixels = np.full((1800, 3200), 255, np.uint8)
    pixels[760:841, 1960:2041] = 0
    slide.uns["spatial"] = {"only": plain(0.25)}
    slide.uns["spatial"]["only"]["images"][name] = pixels
    ax = panel(slide)
    assert max(ax.images[0].get_array().shape) <= 2000
    places = [(2000, 800), (2100, 800), (1900, 800), (2000, 900), (2000, 700)]
    np.testing.assert_allclose(colours_at(ax, *places)[:, 0], [0, 255, 255, 255, 255], atol=30)


def test_masks_and_images_without_a_scale_do_not_break_the_default(slide):
    entry = {"images": {"segmentation": np.ones((1800, 3200), np.uint8)}, "scalefactors": {"tissue_hires_scalef": 1}}
    slide.uns["spatial"] = {"only": entry}
    assert not panel(slide).images
    entry["images"]["stain"] = np.full((90, 160), 0.5)
    with pytest.warns(lamb.LambWarning, match="no 'tissue_stain_scalef'"):
        assert not panel(slide).images
    with refused(slide, KeyError, "no 'tissue_stain_scalef'"):
        panel(slide, img_key="stain")
    entry["scalefactors"]["tissue_stain_scalef"] = np.array([0.05])
    assert shades(panel(slide)) == [0.5]
    entry["images"]["stain"] = "stain.png"
    with pytest.warns(lamb.LambWarning, match="not an array of pixels"):
        panel(slide)


def test_an_image_that_is_asked_for_and_absent(slide):
    with pytest.warns(lamb.LambWarning, match="holds none"):
        panel(slide, img_key="hires")


@pytest.mark.parametrize(
    "stored_as",
    [
        lambda pixels: np.moveaxis(pixels, 2, 0),
        lambda pixels: (60_000 * pixels).astype(np.uint16),
        lambda pixels: 255 * pixels,
        lambda pixels: pixels[:, :, 1:2],
        lambda pixels: (4000 * pixels[:, :, [1] * 4]).astype(np.uint16),
        lambda pixels: pixels[:, :, [1] * 7],
    ],
    ids=["channels first", "16 bits", "floats to 255", "one channel", "four stains", "seven stains"],
)
def test_pixels_as_readers_store_them(slide, stored_as, caplog):
    entry = library(0.05, (90, 160))
    entry["images"]["lowres"] = stored_as(entry["images"]["lowres"])
    slide.uns["spatial"] = {"only": entry}
    green = colours_at(panel(slide), (2000, 800), (2200, 800))[:, 1]
    np.testing.assert_allclose(green, [0, 255], atol=30)
    assert "Clipping" not in caplog.text
