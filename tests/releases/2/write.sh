# How stored/ was written, by commit 6f97341. Never write it again.
# A track records its files' absolute paths, so this ran in a folder named /tmp/mission.
bayesttl simulate scenario.toml -o links.h5
bayesttl simulate scenario.toml -o raw.h5 --set mode=raw --set duration=30min
bayesttl fit links.h5 -o result --model static --prior mine.prior --mission mission.toml --noise physical --sampler laplace --no-report
bayesttl subtract links.h5 result -o cleaned.h5
bayesttl subtract links.h5 result -o mojito.h5 --format mojito
bayesttl track links.h5 --window 30min -o track --model static --sampler laplace --workers 1
bayesttl calibrate paper --runs 2 -o calibration --set mode=links --set duration=1h --model static --sampler laplace --workers 1

# A linked track of two days, whose data are then deleted.
bayesttl simulate mission_days.toml -o day0.h5 --seed 0
bayesttl simulate mission_days.toml -o day1.h5 --seed 1 --set start=1d
bayesttl track day0.h5 day1.h5 --window 2h --link --channels all -o linked --workers 1
rm day0.h5 day1.h5

# The pages and their plots are rebuilt by `report`.
rm -r {track,linked}/{plots,.plots.json,report.html,history.png}
