package store

import (
	"database/sql"
	"errors"
	"fmt"
)

// applicationID marks an SQLite file as ours: "XRSB" in ASCII.
const applicationID = 0x58525342

// migrations[n] takes a database from format n to format n+1, and the format is
// kept in SQLite's user_version. Append to this list; never change an entry.
//
// The JSON is the record. It has a table of its own so that calls, which repeats
// the fields worth searching by, stays narrow enough to scan.
var migrations = []string{`
CREATE TABLE calls (
	seq            INTEGER PRIMARY KEY AUTOINCREMENT, -- order of commit; never reused
	id             TEXT NOT NULL UNIQUE,
	delivery       INTEGER NOT NULL,                  -- to Redis: 0 published, 1 not wanted, 2 waiting
	started_ms     INTEGER NOT NULL,                  -- since 1970, UTC
	ended_ms       INTEGER NOT NULL,
	duration_ms    INTEGER,
	call_id        TEXT NOT NULL,
	callee_call_id TEXT,
	from_user      TEXT NOT NULL,
	to_user        TEXT NOT NULL,
	caller_trunk   TEXT,
	callee_trunk   TEXT,
	end_reason     TEXT NOT NULL,
	sip_status     INTEGER,
	mos_lq         REAL,
	mos_cq         REAL,
	verdict_cause  TEXT
) STRICT;

CREATE TABLE records (
	seq  INTEGER PRIMARY KEY REFERENCES calls ON DELETE CASCADE,
	json TEXT NOT NULL
) STRICT;

CREATE INDEX calls_by_delivery       ON calls (delivery);
CREATE INDEX calls_by_end            ON calls (ended_ms);
CREATE INDEX calls_by_call_id        ON calls (call_id);
CREATE INDEX calls_by_callee_call_id ON calls (callee_call_id);
CREATE INDEX calls_by_from           ON calls (from_user, ended_ms);
CREATE INDEX calls_by_to             ON calls (to_user, ended_ms);
CREATE INDEX calls_by_caller_trunk   ON calls (caller_trunk, ended_ms);
CREATE INDEX calls_by_callee_trunk   ON calls (callee_trunk, ended_ms);
CREATE INDEX calls_by_mos            ON calls (mos_lq) WHERE mos_lq IS NOT NULL;
CREATE INDEX calls_by_verdict        ON calls (verdict_cause, ended_ms) WHERE verdict_cause IS NOT NULL;
`}

// delivery is where a record stands with Redis. Retention removes the lowest first.
type delivery int

const (
	published delivery = iota
	localOnly          // saved while no Redis was configured
	waiting
)

var deliveryNames = [...]string{published: "published", localOnly: "local", waiting: "unpublished"}

// readFormat returns a database's format, which is 0 if it is empty, and
// refuses a database that is not ours or is newer than latest.
func readFormat(db *sql.DB, latest int) (int, error) {
	var id, format, tables int
	err := db.QueryRow(`SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_application_id, pragma_user_version`).Scan(&id, &format, &tables)
	switch {
	case err != nil:
		return 0, fmt.Errorf("reading %s: %w", databaseName, err)
	case format < 0, id != applicationID && (id != 0 || format != 0 || tables != 0):
		return 0, errors.New(databaseName + " is another program's database; choose another folder")
	case format > latest:
		return 0, fmt.Errorf("%s has format %d, and this xrsbc knows formats up to %d; use a newer xrsbc or another folder",
			databaseName, format, latest)
	}
	return format, nil
}

// migrate applies each step from format onwards, wholly or not at all.
func migrate(db *database, format int, steps []string) error {
	for ; format < len(steps); format++ {
		err := db.transact(func(tx *sql.Tx) error {
			_, err := tx.Exec(fmt.Sprintf("%s; PRAGMA application_id = %d; PRAGMA user_version = %d",
				steps[format], applicationID, format+1))
			return err
		})
		if err != nil {
			return fmt.Errorf("bringing %s to format %d: %w", databaseName, format+1, err)
		}
	}
	return nil
}
