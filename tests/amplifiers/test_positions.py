import mne
import numpy as np
import pytest

from streamer.amplifiers.positions import sites_of


def names(*labels):
    return {label: site.name for label, site in sites_of(labels).items()}


@pytest.mark.skipif("spherical_1005" not in mne.channels.get_builtin_montages(), reason="needs MNE 1.13")
def test_every_site_is_where_mne_has_it():
    theirs = mne.channels.make_standard_montage("spherical_1005", head_size=1.0).get_positions()["ch_pos"]
    ours = sites_of(theirs)
    assert list(ours) == list(theirs) and len(ours) > 300
    np.testing.assert_allclose([site[1:] for site in ours.values()], list(theirs.values()), atol=3e-4)


@pytest.mark.parametrize("label", ["Oz", "OZ", "oz", "EEG Oz", "EEG OZ-REF", "Oz..", "Oz (uV)", "Oz-A1"])
def test_a_label_is_known_as_amplifiers_write_it(label):
    assert names(label) == {label: "Oz"}


def test_the_old_names_lie_at_the_new_ones():
    old, new = sites_of(["T3", "T4", "T5", "T6"]), sites_of(["T7", "T8", "P7", "P8"])
    assert [site[1:] for site in old.values()] == [site[1:] for site in new.values()] != []


def test_what_is_not_one_electrode_has_no_site():
    assert names("O1+O2", "Oz-Fz", "O1-O2", "combined", "VEOG", "E12", "7", "Oz (2)", "O3", "A1", "") == {}


def test_two_channels_at_one_site_leave_it_open():
    assert names("T3", "T7", "Oz") == {"Oz": "Oz"}


def test_a_pair_with_an_ear_is_not_mixed_with_channels_of_another_reference():
    assert list(names("O1", "Oz", "O2", "O1-M1", "Pz-M1")) == ["O1", "Oz", "O2"]
    assert list(names("O1-A1", "O2-A2", "Cz")) == ["O1-A1", "O2-A2"]


def test_the_pins_of_a_numbered_cap_are_not_taken_for_sites():
    assert names(*(f"{bank}{pin}" for bank in "ABCDEFGH" for pin in range(1, 33))) == {}
