package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	driver "modernc.org/sqlite"
	sqlite "modernc.org/sqlite/lib"
)

const (
	// damagedPrefix and a time name a database that was set aside.
	damagedPrefix = databaseName + ".damaged-"
	// maxDamaged keeps a disk that spoils every new database from filling with them.
	maxDamaged = 8
)

// errCutToNothing is damage that SQLite would take for a new database.
var errCutToNothing = errors.New(databaseName + " is empty, though its log is not")

// sqliteCode returns the primary result code in err, or 0.
func sqliteCode(err error) int {
	if e, ok := errors.AsType[*driver.Error](err); ok {
		return e.Code() & 0xff
	}
	return 0
}

// isDamage reports whether err is a fault in the file, which no retry will cure.
func isDamage(err error) bool {
	code := sqliteCode(err)
	return code == sqlite.SQLITE_CORRUPT || code == sqlite.SQLITE_NOTADB || errors.Is(err, errCutToNothing)
}

// adviseOnDamage is for a process that only reads. The writer may not meet the same damage for weeks.
func adviseOnDamage(err error) error {
	if !isDamage(err) {
		return err
	}
	return fmt.Errorf("%w; if this lasts, stop the SBC and rename %s to %s1, and its next start salvages the records", err, databaseName, damagedPrefix)
}

// inheritance is what a new database needs at once from a damaged one. The records follow later.
type inheritance struct {
	lastSeq int64 // new records come after it, so that old ones can keep their places
	states  map[string][]byte
}

// setAside renames a damaged database, so that the next use starts a new one.
func (db *database) setAside(cause error) error {
	if len(damagedFiles(db.dir)) >= maxDamaged {
		return fmt.Errorf("%d damaged databases have been set aside already; mend the disk, and remove them", maxDamaged)
	}
	_ = db.disconnect() // If the log cannot be copied into the file, it goes along with it.
	left, err := readInheritance(db.path)
	if err != nil {
		db.log.Error("the damaged database may hold running calls that cannot be read; a restart will not resume them", "error", err)
	}
	left.lastSeq = max(left.lastSeq, db.lastSeq)

	aside := filepath.Join(db.dir, damagedPrefix+time.Now().UTC().Format("20060102T150405.000Z"))
	if err := os.Rename(db.path, aside); err != nil {
		return err
	}
	db.inherited = &left
	db.log.Error("the database is damaged; it was set aside, and a new one takes its place. Calls are not affected", "file", aside, "error", cause)
	db.damaged.raise()
	for _, err := range []error{os.Chmod(aside, ownerOnly), os.Rename(db.path+"-wal", aside+"-wal"), os.Remove(db.path + "-shm")} {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// replaceIfDeleted closes a file that has lost its name. SQLite would go on writing
// to it, and every later record would vanish at the next stop.
func (db *database) replaceIfDeleted() {
	if _, err := os.Stat(db.path); db.DB == nil || !errors.Is(err, fs.ErrNotExist) {
		return
	}
	states, readErr := readStates(db)
	db.inherited = &inheritance{db.lastSeq, states}
	// The folder may have gone too, so it is taken again.
	err := errors.Join(readErr, db.disconnect(), db.lock.Unlock(), os.RemoveAll(db.path+"-wal"), os.RemoveAll(db.path+"-shm"))
	db.log.Error("the database was deleted or moved while in use; a new one takes its place", "file", db.path, "error", err)
}

// readInheritance returns as much as it can read, even with an error.
func readInheritance(path string) (left inheritance, err error) {
	if fileSize(path) == 0 {
		return left, errCutToNothing // SQLite would delete the log.
	}
	db, err := connectReadOnly(path)
	if err != nil {
		return left, err
	}
	defer db.Close()
	// This has SQLite read a file that is shorter than its header says.
	if _, err := db.Exec(`PRAGMA writable_schema = ON`); err != nil {
		return left, err
	}
	// Without it, salvaged records only lose their order.
	_ = db.QueryRow(lastSeqQuery).Scan(&left.lastSeq)
	left.states, err = readStates(db)
	return left, err
}

const lastSeqQuery = `SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'calls'`

func readStates(db querier) (map[string][]byte, error) {
	var id string
	var state []byte
	states := map[string][]byte{}
	err := eachRow(context.Background(), db, []any{&id, &state}, func() { states[id] = state }, `SELECT id, state FROM kept`)
	return states, err
}

// kept returns the states of running calls, or as many as can be read.
func (db *database) kept() (states map[string][]byte, err error) {
	read := func() (err error) {
		states, err = readStates(db)
		return err
	}
	if err = db.use(read); isDamage(err) {
		err = db.use(read)
	}
	if err == nil {
		return states, nil
	}
	// Calls can be resumed from a disk that takes no writes.
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.inherited != nil {
		return db.inherited.states, nil
	}
	if left, readErr := readInheritance(db.path); readErr == nil {
		return left.states, nil
	}
	return states, err
}

// inherit gives a new database what the damaged one left.
func (db *database) inherit(tx *sql.Tx) error {
	_, err := tx.Exec(`INSERT INTO sqlite_sequence VALUES ('calls', ?1); UPDATE summed SET seq = ?1`, db.inherited.lastSeq)
	if err != nil {
		return err
	}
	return db.writeStates(tx, db.inherited.states)
}

// reportDamage takes a reader's word that a file is damaged, if that is still the one in use.
func (db *database) reportDamage(file fs.FileInfo, cause error) {
	_ = db.use(func() error { // The writer reports a failure to set it aside, if it meets the damage too.
		if now, err := os.Stat(db.path); err == nil && os.SameFile(file, now) {
			return cause
		}
		return nil
	})
}

// damagedFile is a database that was set aside. It is made read-only once it has been salvaged.
type damagedFile struct {
	path     string
	salvaged bool
}

// damagedFiles lists those in a folder, the oldest first.
func damagedFiles(dir string) (files []damagedFile) {
	entries, _ := os.ReadDir(dir) // A folder that cannot be read shows in the database's own errors.
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, damagedPrefix) && !strings.HasSuffix(name, "-wal") && !strings.HasSuffix(name, "-shm") {
			if info, err := entry.Info(); err == nil {
				files = append(files, damagedFile{filepath.Join(dir, name), info.Mode()&0o200 == 0})
			}
		}
	}
	return files
}
