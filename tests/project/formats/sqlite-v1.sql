PRAGMA journal_mode=wal;
PRAGMA application_id=1718186603;
PRAGMA user_version=1;
BEGIN TRANSACTION;
CREATE TABLE holds (
    pool INTEGER NOT NULL, id TEXT NOT NULL, expires REAL NOT NULL, PRIMARY KEY (pool, id)
) WITHOUT ROWID;
CREATE TABLE pools (
    key INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, seed TEXT NOT NULL,
    capacity INTEGER NOT NULL, origin REAL, events INTEGER NOT NULL, returned INTEGER NOT NULL,
    held INTEGER NOT NULL, closed BOOLEAN NOT NULL
);
INSERT INTO "pools" VALUES(1,'closed','v1',5,NULL,5,2,0,1);
INSERT INTO "pools" VALUES(2,'open','v1',2,NULL,0,0,0,0);
CREATE TABLE records (
    pool INTEGER NOT NULL, seq INTEGER NOT NULL, kind TEXT NOT NULL, time REAL NOT NULL,
    remaining INTEGER NOT NULL CHECK (remaining >= 0), id TEXT, value REAL, reason TEXT,
    threshold REAL, tie_probability REAL, learned BLOB, clock REAL, expires REAL, detail TEXT,
    PRIMARY KEY (pool, seq), UNIQUE (pool, id, kind)
) WITHOUT ROWID;
INSERT INTO "records" VALUES(1,0,'open',1800000000.0,2,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,'{"pool": "closed", "seed_hash": "3bfc269594ef649228e9a74bab00f042efc91d5acc6fbee31a382e80d42388fe", "origin": null, "policy": {"format": "firstk-policy", "format_version": 1, "capacity": 2, "threshold": 120.0, "tie_probability": 0.6241331061986262, "rule": "utilization", "lower_is_better": false, "guarantee": 0.7293294335267746, "proof": "Theorem 2 of Arnosti and Ma", "assumptions": ["Values are independent draws from the forecast''s distributions.", "The number of applicants is as the forecast states.", "Applicants arrive in a uniformly random order.", "No unit comes back, and the capacity does not change."], "notes": [], "checksum": "sha256:379c52696b0d59a7"}}');
INSERT INTO "records" VALUES(1,1,'decision',1800000000.0,2,'a',80.0,'below_threshold',120.0,6.24133106198626164129e-01,NULL,NULL,NULL,NULL);
INSERT INTO "records" VALUES(1,2,'decision',1800000000.0,1,'b',120.0,'tie_won',120.0,6.24133106198626164129e-01,NULL,NULL,NULL,NULL);
INSERT INTO "records" VALUES(1,3,'decision',1800000000.0,1,'c',120.0,'tie_lost',120.0,6.24133106198626164129e-01,NULL,NULL,NULL,NULL);
INSERT INTO "records" VALUES(1,4,'resize',1800000000.0,4,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,'{"capacity": 5}');
INSERT INTO "records" VALUES(1,5,'decision',1800000000.0,3,'d',150.0,'above_threshold',120.0,6.24133106198626164129e-01,NULL,NULL,1800000010.0,NULL);
INSERT INTO "records" VALUES(1,6,'decision',1800000000.0,2,'e',150.0,'above_threshold',120.0,6.24133106198626164129e-01,NULL,NULL,1800000010.0,NULL);
INSERT INTO "records" VALUES(1,7,'decision',1800000000.0,1,'f',150.0,'above_threshold',120.0,6.24133106198626164129e-01,NULL,NULL,1800000010.0,NULL);
INSERT INTO "records" VALUES(1,8,'confirm',1800000000.0,1,'d',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "records" VALUES(1,9,'release',1800000000.0,2,'e',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "records" VALUES(1,10,'expire',1800000020.0,3,'f',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "records" VALUES(1,11,'close',1800000020.0,3,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,'{"seed": "v1", "seed_hash": "3bfc269594ef649228e9a74bab00f042efc91d5acc6fbee31a382e80d42388fe", "digest": "0687a020acc3a509aa7dda0edd13d80e3b0d06aa0a9a3862c312fea1b12397a4"}');
INSERT INTO "records" VALUES(2,0,'open',1800000020.0,2,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,'{"pool": "open", "seed_hash": "3bfc269594ef649228e9a74bab00f042efc91d5acc6fbee31a382e80d42388fe", "origin": null, "policy": {"format": "firstk-policy", "format_version": 1, "capacity": 2, "threshold": 100.0, "tie_probability": 1.0, "rule": "adaptive", "lower_is_better": false, "guarantee": null, "proof": "", "assumptions": [], "notes": [], "schedule": {"clock": "numeric", "times": [0.0, 1.0, 2.0], "expected": [0.0, 2.0, 4.0], "units": [1.0, 2.0], "paces": [0.5, 2.0], "prices": [[[120.0, 90.0], [150.0, 130.0]], [[80.0, 50.0], [110.0, 90.0]], [[0.0, 0.0], [0.0, 0.0]]], "pace_gain": [0.2, 0.1, 0.1], "trend": [4.5, 4.6, 4.7], "precision": [1.0, 1.0, 1.0], "loading": [0.8, 0.8, 0.8], "memory": 0.9, "prior_weight": 2.0, "deepest_dip": 1.0, "whole_days": false}, "checksum": "sha256:89ba0f8a4f64eb44"}}');
INSERT INTO "records" VALUES(2,1,'decision',1800000020.0,2,'a',60.0,'below_threshold',1.01075194884396864832e+02,1.0,X'000000000000F03F0000008574D2DA419A9999999999C93F000000000000000050D7AC3942F6D9BF000000000000F03F',0.2,NULL,NULL);
INSERT INTO "records" VALUES(2,2,'decision',1800000020.0,1,'b',200.0,'above_threshold',4.59239032873146513225e+01,1.0,X'00000000000000400000008574D2DA41000000000000F83F0000000000000000A1362E529953D53F666666666666FE3F',1.5,NULL,NULL);
CREATE INDEX firstk_holds_by_expiry ON holds (pool, expires)
;
COMMIT;
