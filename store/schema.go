package store

import (
	"database/sql"
	"errors"
	"fmt"
	"strings"
)

// applicationID marks an SQLite file as ours: "XRSB" in ASCII.
const applicationID = 0x58525342

// migrations[n] takes a database from format n to format n+1, and the format is
// kept in SQLite's user_version. Append to this list; never change an entry.
//
// The JSON is the record. It has a table of its own so that calls, which repeats
// the fields worth searching by, stays narrow enough to scan. See blockBits for
// why the indexes start as they do.
var migrations = []string{`
CREATE TABLE calls (
	seq               INTEGER PRIMARY KEY AUTOINCREMENT, -- order of commit; never reused
	id                TEXT NOT NULL UNIQUE,
	delivery          INTEGER NOT NULL,                  -- to Redis: 0 published, 1 not wanted, 2 waiting
	ended_ms          INTEGER NOT NULL,                  -- since 1970, UTC
	duration_ms       INTEGER,
	end_reason        TEXT NOT NULL,
	mos_lq            REAL,
	verdict_cause     TEXT NOT NULL,                     -- here and below, empty for none
	verdict_leg       TEXT NOT NULL,
	caller_number     TEXT NOT NULL,                     -- without a leading +
	callee_number     TEXT NOT NULL,
	caller_trunk      TEXT NOT NULL,
	callee_trunk      TEXT NOT NULL,
	caller_violations INTEGER NOT NULL,
	callee_violations INTEGER NOT NULL,
	caller_call_id    TEXT NOT NULL,
	callee_call_id    TEXT NOT NULL
) STRICT;

CREATE TABLE records (
	seq  INTEGER PRIMARY KEY REFERENCES calls ON DELETE CASCADE,
	json TEXT NOT NULL
) STRICT;

CREATE INDEX calls_by_delivery       ON calls (delivery);
CREATE INDEX calls_by_end            ON calls (seq >> 9, ended_ms);
CREATE INDEX calls_by_caller_number  ON calls (seq >> 9, caller_number);
CREATE INDEX calls_by_callee_number  ON calls (seq >> 9, callee_number);
CREATE INDEX calls_by_caller_call_id ON calls (seq >> 9, caller_call_id);
CREATE INDEX calls_by_callee_call_id ON calls (seq >> 9, callee_call_id);
CREATE INDEX calls_by_caller_trunk   ON calls (seq >> 9, caller_trunk COLLATE NOCASE);
CREATE INDEX calls_by_callee_trunk   ON calls (seq >> 9, callee_trunk COLLATE NOCASE);
CREATE INDEX calls_by_reason         ON calls (seq >> 9, end_reason);
CREATE INDEX calls_by_verdict        ON calls (seq >> 9, verdict_cause, mos_lq);
CREATE INDEX calls_by_mos            ON calls (seq >> 9, mos_lq) WHERE mos_lq IS NOT NULL;
CREATE INDEX calls_by_violations     ON calls (seq >> 9) WHERE caller_violations + callee_violations > 0;

-- The saved state of running calls, by the ID that their records will have.
CREATE TABLE kept (
	id    TEXT PRIMARY KEY,
	state BLOB NOT NULL
) STRICT;

-- Sums over the calls that ended in a period, up to and including summed.seq.
CREATE TABLE totals (
	period_ms   INTEGER NOT NULL,
	start_ms    INTEGER NOT NULL,
	kind        INTEGER NOT NULL, -- 0 all calls, 1 a trunk's, 2 those in a band of MOS
	name        TEXT NOT NULL,
	calls       INTEGER NOT NULL,
	answered    INTEGER NOT NULL,
	scored      INTEGER NOT NULL,
	bad         INTEGER NOT NULL,
	violating   INTEGER NOT NULL,
	violations  INTEGER NOT NULL,
	duration_ms INTEGER NOT NULL,
	mos_sum     REAL NOT NULL,
	mos_min     REAL NOT NULL,    -- meaningless if none was scored
	PRIMARY KEY (period_ms, start_ms, kind, name)
) STRICT, WITHOUT ROWID;

CREATE TABLE summed (seq INTEGER NOT NULL) STRICT;
INSERT INTO summed VALUES (0)`, "CREATE TABLE " + otherNumbers, `
-- Records that Redis has taken, and that a failover could still lose.
CREATE TABLE unconfirmed (
	seq     INTEGER PRIMARY KEY REFERENCES calls ON DELETE CASCADE,
	sent_ms INTEGER NOT NULL,
	entry   TEXT NOT NULL -- its ID in the stream, or empty if that is unknown
) STRICT;

-- The clock by which records expire, in one row.
CREATE TABLE clock (json TEXT NOT NULL) STRICT`, tracesTable,
	"CREATE TABLE " + strings.Join([]string{addressesTable, sheetsTable, unfilledTable, folderTable}, ";\nCREATE TABLE ")}

// laterTables are those that a Reader needs and format 1 lacks, each with the format that added it.
var laterTables = []struct {
	format     int
	definition string
}{{2, otherNumbers}, {5, addressesTable}, {5, sheetsTable}, {5, unfilledTable}}

// The tables of format 5. They start empty, and fillIn adds the earlier records afterwards.
const (
	addressesTable = `addresses (
	seq     INTEGER NOT NULL REFERENCES calls ON DELETE CASCADE,
	address TEXT NOT NULL, -- of a peer's media
	PRIMARY KEY (seq, address)
) STRICT, WITHOUT ROWID;

CREATE INDEX calls_by_address ON addresses (seq >> 9, address)`

	// sheetsTable counts the calls up to and including summed.seq, in place of totals.
	sheetsTable = `sheets (
	period_ms INTEGER NOT NULL,
	view      INTEGER NOT NULL,
	start_ms  INTEGER NOT NULL,
	trunk     TEXT NOT NULL,
	data      BLOB NOT NULL,
	UNIQUE (period_ms, view, start_ms, trunk)
) STRICT`

	// unfilledTable has one row. The calls after done lack their addresses up to last, and their sheets up to summed.
	unfilledTable = `unfilled AS SELECT 0 AS done, min(seq, last) AS summed, last FROM summed, (SELECT coalesce(max(seq), 0) AS last FROM calls)`

	// folderTable has one row, which names this database in Redis.
	folderTable = `folder AS SELECT lower(hex(randomblob(8))) AS id`
)

// otherNumbers is the table of format 2: a call's dialled, routed and asserted numbers,
// where they differ from those in calls. Earlier records have none, so adding it
// takes no time, as indexing new columns would while an upgrade holds calls up.
const otherNumbers = `other_numbers (
	seq          INTEGER NOT NULL REFERENCES calls ON DELETE CASCADE,
	other_number TEXT NOT NULL,
	PRIMARY KEY (seq, other_number)
) STRICT, WITHOUT ROWID;

CREATE INDEX calls_by_other_number ON other_numbers (seq >> 9, other_number)`

// columns gives the value of each column of calls that repeats part of a record.
// A filter on another part needs one here, and a migration that adds, fills and indexes it.
func (f *facts) columns() []column {
	return []column{
		{"id", f.call.ID}, {"ended_ms", f.endedMS}, {"duration_ms", f.durationMS}, {"end_reason", string(f.call.End.Reason)},
		{"mos_lq", f.mos}, {"verdict_cause", string(f.cause)}, {"verdict_leg", string(f.blamed)},
		{"caller_number", f.caller.number}, {"callee_number", f.callee.number},
		{"caller_trunk", f.caller.trunk}, {"callee_trunk", f.callee.trunk},
		{"caller_violations", f.caller.violations}, {"callee_violations", f.callee.violations},
		{"caller_call_id", f.caller.callID}, {"callee_call_id", f.callee.callID},
	}
}

type column struct {
	name  string
	value any
}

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
