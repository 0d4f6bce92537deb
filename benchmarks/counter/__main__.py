"""Train the shipped cough counter: one network for each fold, on the other folds. It resumes where it stopped."""

import argparse
from pathlib import Path

import safetensors.numpy
import torch

from audio_frontend.coughs.counter import MODEL, write_counter
from audio_frontend.files import write_bytes
from benchmarks.counter.held_out import try_out, tuned
from benchmarks.counter.sounds import FOLDS
from benchmarks.counter.spectra import spectra
from benchmarks.counter.training import UPDATES, train
from benchmarks.recordings import WORK

CREDITS = (
    "Trained on COUGHVID (Orlandic et al., EPFL) with the marks of R. V. Sharan (both CC BY 4.0), Coswara (LEAP Lab, "
    "IISc Bangalore, CC BY 4.0), covid19-cough (github.com/covid19-cough/dataset, CC0) and ESC-10 (K. J. Piczak, "
    "CC BY 3.0)."
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.counter", description=__doc__)
    parser.add_argument("--updates", type=int, default=UPDATES, help="for each network")
    parser.add_argument("--fold", type=int, choices=range(FOLDS), help="train only this fold's network, and stop")
    parser.add_argument("--out", type=Path, default=MODEL, help="default: the shipped model")
    args = parser.parse_args()
    torch.set_num_threads(1)

    paths = [WORK / "counter" / f"{args.updates}-updates-fold-{fold}.safetensors" for fold in range(FOLDS)]
    for fold, path in enumerate(paths):
        if args.fold in (None, fold) and not path.exists():
            weights = train([spectrum for spectrum in spectra() if spectrum.sound.fold != fold], fold, args.updates)
            write_bytes(path, safetensors.numpy.save(weights))
            print(f"Trained {path}", flush=True)
    if args.fold is None:
        members = [safetensors.numpy.load_file(path) for path in paths]
        counter = tuned(members, [try_out(weights, fold) for fold, weights in enumerate(members)])
        write_counter(args.out, counter, CREDITS)
        print(f"Wrote {args.out}, with {counter.rule}")


if __name__ == "__main__":
    main()
