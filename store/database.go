package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/gofrs/flock"
	_ "modernc.org/sqlite" // the "sqlite" driver
)

const databaseName = "calls.db"

// ownerOnly is the mode of the database's files, because kept state holds SRTP keys.
const ownerOnly = 0o600

const (
	busyTimeoutMS = "5000"
	// writerOptions make a commit survive a power cut, let freed space go back to
	// the disk, and leave no copy of what is deleted, in a free page or a temporary file.
	// Fewer checkpoints than usual copy each busy page fewer times. The few pages
	// that appending needs fit a small cache, which saves 3 MB.
	writerOptions = "_txlock=immediate&_pragma=busy_timeout(" + busyTimeoutMS + ")&_pragma=auto_vacuum(INCREMENTAL)" +
		"&_pragma=foreign_keys(1)&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)" +
		"&_pragma=secure_delete(1)&_pragma=temp_store(MEMORY)&_pragma=wal_autocheckpoint(4000)&_pragma=cache_size(128)"
	readerOptions = "mode=ro&_pragma=busy_timeout(" + busyTimeoutMS + ")"
)

// database is the writing side of a data folder.
type database struct {
	*sql.DB
	lock    *flock.Flock
	backlog atomic.Int64 // records whose delivery is waiting

	// Every commit needs these, and compiling one costs more than running it.
	addCall, addRecord, addNumber, keepState, dropState *sql.Stmt
}

func openDatabase(dir string, steps []string) (*database, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// Locking the folder itself leaves no lock file to go stale or be deleted.
	db := &database{lock: flock.New(dir, flock.SetFlag(os.O_RDONLY))}
	if locked, err := db.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, errors.New("another xrsbc is serving from it; stop that one, or give this one a folder of its own")
	}
	if err := db.open(filepath.Join(dir, databaseName), steps); err != nil {
		return nil, errors.Join(err, db.close())
	}
	return db, nil
}

func (db *database) open(path string, steps []string) error {
	if file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, ownerOnly); err == nil {
		file.Close()
	} else if !errors.Is(err, fs.ErrExist) {
		return err
	}
	// Look before opening to write, which would change a file that we then refuse.
	peek, err := connectReadOnly(path)
	if err != nil {
		return err
	}
	format, err := readFormat(peek, len(steps))
	peek.Close()
	if err != nil {
		return err
	}

	// SQLite gives new side files the database's permissions, but a copy or a
	// restored backup may have come with others.
	for _, suffix := range []string{"", "-wal", "-shm"} {
		if err := os.Chmod(path+suffix, ownerOnly); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if db.DB, err = connect(path, writerOptions); err != nil {
		return err
	}
	if err := migrate(db, format, steps); err != nil {
		return err
	}
	if err := db.prepareWrites(); err != nil {
		return err
	}
	var backlog int64
	err = db.QueryRow(`SELECT count(*) FROM calls WHERE delivery = ?`, waiting).Scan(&backlog)
	db.backlog.Store(backlog)
	return err
}

func (db *database) close() error {
	var err error
	if db.DB != nil {
		err = db.Close()
	}
	return errors.Join(err, db.lock.Unlock())
}

// transact commits what do does, unless it fails.
func (db *database) transact(do func(*sql.Tx) error) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	if err := do(tx); err != nil {
		_ = tx.Rollback() // After an I/O error SQLite has already rolled back.
		return err
	}
	return tx.Commit()
}

// connect opens a database with one connection, on which its users take turns.
func connect(path, options string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	db, err := sql.Open("sqlite", (&url.URL{Scheme: "file", Path: path, RawQuery: options}).String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	return db, nil
}

// connectReadOnly opens a database for a short read, creating no file.
func connectReadOnly(path string) (*sql.DB, error) {
	// With no write-ahead log there is no writer, and the one file holds
	// everything. Unless told so, even a reader would make a log.
	if _, err := os.Stat(path + "-wal"); errors.Is(err, fs.ErrNotExist) {
		return connect(path, readerOptions+"&immutable=1")
	}
	return connect(path, readerOptions)
}

// A querier is a database or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// eachRow runs a query. For each row it fills the variables that into points to, and calls visit.
func eachRow(ctx context.Context, db querier, into []any, visit func(), query string, args ...any) error {
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return err
		}
		visit()
	}
	return rows.Err()
}

// jsonList is the form in which json_each takes a list as one parameter.
func jsonList(seqs []int64) string {
	list, _ := json.Marshal(seqs) // Integers always have a JSON form.
	return string(list)
}

func affected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
