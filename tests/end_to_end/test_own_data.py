"""Users' files in, and other tools' formats out."""

import io
import shutil

import numpy as np
import pandas as pd
import xarray

from tests.sample_requests import linear_ensemble


def wolfcamp(file, assimilate):
    corners = {"sw": 1100, "se": 550, "nw": 750, "ne": 200}
    sides = {"west": "sw nw", "east": "se ne", "south": "sw se", "north": "nw ne"}
    return {
        "model": {
            "type": "darcy",
            "grid": {"nx": 32, "ny": 22, "size": [32 * 15, 22 * 15], "origin": [-265, -170]},
            "permeability": {"type": "log", "values": "log_t"},
            "boundary": {
                side: {"type": "head", "start": ends[:2], "end": ends[3:]}
                for side, ends in sides.items()
            },
        },
        "prior": {"log_t": {"type": "gaussian_field", "std": 2, "range": 150}}
        | {name: {"type": "normal", "mean": head, "std": 200} for name, head in corners.items()},
        "observations": {
            "file": file,
            "columns": {"value": "head_m", "x": "x_km", "y": "y_km"},
            "std": 40,
            "assimilate": assimilate,
        },
        "method": {"type": "esmda", "steps": 8},
        "ensemble_size": 500,
        "seed": 1,
    }


def test_five_fold_validation_on_the_wolfcamp_heads(service, sample_data):
    file = service.client.upload(sample_data / "wolfcamp/wolfcamp.csv")
    folds = []
    for fold in range(5):
        id = service.run(wolfcamp(file["id"], np.arange(file["rows"]) % 5 != fold))
        folds.append(service.client.result(id, arrays=False)["diagnostics"]["validation"])

    assert [fold["count"] for fold in folds] == [17] * 5
    rms = np.sqrt(np.mean([fold["rmse"]["posterior"] ** 2 for fold in folds]))
    inside = np.mean([fold["coverage_90"]["posterior"] for fold in folds])
    print(f"Wolfcamp: {rms:.1f} m RMS, {inside:.1%} inside the 90% interval")
    assert rms <= 55
    assert 0.80 <= inside <= 0.97


def test_pest_files_are_matched_by_name_and_keep_their_names(service, sample_data, tmp_path):
    folder = shutil.copytree(
        sample_data / "pestpp_ies", tmp_path / "pest", copy_function=shutil.copyfile
    )
    marked = folder / "pest.obs_data.csv"
    marked.write_text(marked.read_text().replace("greater_than", ""))
    request = {
        "model": {"type": "precomputed", "predictions": {"file": "pest.0.obs.csv"}},
        "prior": {"p": {"type": "ensemble", "values": {"file": "pest.0.par.csv"}}},
        "observations": {"file": "pest.obs_data.csv"},
        "method": {"type": "etkf"},
    }
    id = service.run(service.client.upload_files(request, folder))

    def table(source):
        return pd.read_csv(source, index_col=0, dtype={0: str}).rename(columns=str.lower)

    answer = service.http.get(f"/v1/jobs/{id}/result", params={"format": "csv"})
    posterior, observed = table(io.BytesIO(answer.content)), table(folder / "pest.obs_data.csv")
    observed = observed[observed["weight"] > 0].rename(index=str.lower)
    predicted = table(folder / "pest.0.obs.csv").loc[posterior.index, observed.index]
    prior = table(folder / "pest.0.par.csv").loc[posterior.index, posterior.columns]
    x, y = ((one - one.mean()).to_numpy() / np.sqrt(len(prior) - 1) for one in (prior, predicted))
    innovation = (observed["obsval"] - predicted.mean()).to_numpy()
    step = x.T @ y @ np.linalg.solve(y.T @ y + np.diag(observed["weight"] ** -2.0), innovation)
    np.testing.assert_allclose(posterior.mean(), prior.mean() + step, rtol=1e-7, atol=1e-9)


def test_an_upload_says_what_was_understood_and_can_be_deleted(service):
    content = "Målte høyder\n\nName;Value\nA;1,5\nB;2,25\n".encode("utf-16")
    path = f"/v1/files/{service.upload('heads.csv', content)}"

    understood = service.http.get(path).json()

    assert (understood["rows"], understood["separator"], understood["decimal"]) == (2, ";", ",")
    assert service.http.delete(path).status_code == 204
    assert service.http.get(path).status_code == 404


def test_netcdf_holds_the_posterior_of_the_npz(service, tmp_path):
    id = service.run(linear_ensemble()[0])

    service.client.download(id, tmp_path / "result.nc")

    with xarray.open_dataset(tmp_path / "result.nc", group="posterior") as posterior:
        np.testing.assert_array_equal(posterior["x"][0], service.client.arrays(id)["posterior.x"])
