"""Train one cough counter for each fold, on the other folds. One of them ships. It resumes where it stopped."""

import argparse

import safetensors.numpy
import torch

from audio_frontend.coughs.counter import write_counter
from audio_frontend.errors import UserError
from audio_frontend.files import write_bytes
from benchmarks.counter.held_out import counter_path, try_out, tuned
from benchmarks.counter.sounds import FOLDS
from benchmarks.counter.spectra import spectra
from benchmarks.counter.training import UPDATES, train
from benchmarks.recordings import WORK

CREDITS = (
    "Trained on COUGHVID (Orlandic et al., EPFL) with the marks of R. V. Sharan (both CC BY 4.0), Coswara (LEAP Lab, "
    "IISc Bangalore, CC BY 4.0), covid19-cough (github.com/covid19-cough/dataset, CC0) and ESC-10 (K. J. Piczak, "
    "CC BY 3.0), and on speech made by eSpeak NG, Flite and Piper."
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.counter", description=__doc__)
    parser.add_argument("--updates", type=int, default=UPDATES, help="for each network")
    parser.add_argument("--fold", type=int, choices=range(FOLDS), help="train only this fold's network, and stop")
    args = parser.parse_args()
    torch.set_num_threads(1)

    paths = [WORK / "counter" / f"{args.updates}-updates-fold-{fold}.safetensors" for fold in range(FOLDS)]
    for fold, path in enumerate(paths):
        if args.fold in (None, fold) and not path.exists():
            weights = train([spectrum for spectrum in spectra() if spectrum.sound.fold != fold], fold, args.updates)
            write_bytes(path, safetensors.numpy.save(weights))
            print(f"Trained {path}", flush=True)
    if args.fold is None:
        networks = [safetensors.numpy.load_file(path) for path in paths]
        trials = [try_out(weights, fold) for fold, weights in enumerate(networks)]
        for fold, weights in enumerate(networks):
            counter = tuned(weights, trials[:fold] + trials[fold + 1 :])
            write_counter(counter_path(fold), counter, CREDITS)
            print(f"Wrote {counter_path(fold)}, with {counter.rule} and a sure score of {counter.sure_score}")


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        raise SystemExit(str(error)) from None
