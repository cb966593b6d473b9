# How stored/ was written, in that folder, by commit 47c9ac1. Never write it again.
bayesttl simulate scenario.toml -o links.h5
bayesttl simulate scenario.toml -o raw.h5 --set mode=raw --set duration=30min
bayesttl fit links.h5 -o result --model static --prior mine.prior --mission mission.toml --noise physical --sampler laplace --no-report
bayesttl subtract links.h5 result -o cleaned.h5
bayesttl track links.h5 --window 30min -o track --model static --sampler laplace --workers 1
bayesttl calibrate paper --runs 2 -o calibration --set mode=links --set duration=1h --model static --sampler laplace --workers 1
