package store

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"sync"

	"github.com/gofrs/flock"
	_ "modernc.org/sqlite" // the "sqlite" driver

	"github.com/xrsbc/xrsbc/internal/setting"
)

const databaseName = "calls.db"

// ownerOnly is the mode of the database's files, because kept state holds SRTP keys.
const ownerOnly = 0o600

const (
	busyTimeoutMS = "5000"
	// writerOptions make a commit survive a power cut, let freed space go back to
	// the disk, and leave no copy of what is deleted, in a free page or a temporary file.
	// The few pages that appending needs fit a small cache, which saves 3 MB.
	writerOptions = "_txlock=immediate&_pragma=busy_timeout(" + busyTimeoutMS + ")&_pragma=auto_vacuum(INCREMENTAL)" +
		"&_pragma=foreign_keys(1)&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)" +
		"&_pragma=secure_delete(1)&_pragma=temp_store(MEMORY)&_pragma=cache_size(128)"
	readerOptions = "mode=ro&_pragma=busy_timeout(" + busyTimeoutMS + ")"
)

// database is the writing side of a data folder. Its file is opened on use, so it
// outlasts a disk that is full at the start, and a file that has to be replaced.
type database struct {
	dir, path string
	steps     []string // of migration
	maxBytes  int64
	log       *slog.Logger
	lock      *flock.Flock
	damaged   signal // a file has been set aside
	abstracts *abstracts

	mu        sync.Mutex
	*sql.DB   // nil while the file is not open
	closed    bool
	lastSeq   int64
	inherited *inheritance // until a new file has it
	room      room

	// Every commit needs these, and compiling one costs more than running it.
	// They are nil until the file has the latest format.
	addCall, addRecord, addNumber, addAddresses, keepState, dropState *sql.Stmt
	setDelivery, addReceipts, dropReceipts                            *sql.Stmt
	// frequent is for the few queries that follow most commits.
	frequent *compiledQueries
}

// openDatabase fails only for a cause that time or free space will not cure.
func openDatabase(cfg Config, steps []string) (*database, error) {
	path := filepath.Join(cfg.Dir, databaseName)
	db := &database{
		dir: cfg.Dir, path: path, steps: steps, maxBytes: cmp.Or(cfg.MaxBytes, setting.DefaultMaxBytes),
		log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), damaged: newSignal(), room: room{path: path},
		abstracts: new(abstracts),
		// Locking the folder itself leaves no lock file to go stale or be deleted.
		lock: flock.New(cfg.Dir, flock.SetFlag(os.O_RDONLY)),
	}
	db.room.sizeReserve(db.maxBytes)
	if info, err := os.Stat(path); err == nil && info.Size() == 0 {
		db.log.Warn("the database is an empty file, so any records that it had are gone", "file", path)
	}
	err := db.use(db.upgrade)
	if isDamage(err) {
		err = db.use(db.upgrade)
	}
	if err != nil && !lacksRoom(err) && !isDamage(err) {
		return nil, errors.Join(err, db.close())
	}
	return db, nil
}

// use runs do with the file open and to itself. If do meets damage, the next use has a new file.
func (db *database) use(do func() error) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.closed {
		return errors.New("the store is closed")
	}
	db.replaceIfDeleted()
	var err error
	if db.DB == nil {
		err = db.withReserve(db.connect)
	}
	if err == nil {
		err = do()
	}
	if isDamage(err) {
		if failure := db.setAside(err); failure != nil {
			return fmt.Errorf("%w, and the file cannot be set aside: %w", err, failure)
		}
	}
	return err
}

// write commits what do does, in the latest format.
func (db *database) write(do func(*sql.Tx) error) error {
	return db.use(func() error {
		if err := db.upgrade(); err != nil {
			return err
		}
		return db.transact(do)
	})
}

func (db *database) takeFolder() error {
	if err := os.MkdirAll(db.dir, 0o700); err != nil {
		return err
	}
	if locked, err := db.lock.TryLock(); err != nil {
		return err
	} else if !locked {
		return errors.New("another xrsbc is serving from it; stop that one, or give this one a folder of its own")
	}
	db.room.sizeReserve(db.maxBytes)
	return nil
}

// connect opens the file. One of an old format can be read and pruned, even if
// there is no room yet to migrate it.
func (db *database) connect() (err error) {
	if !db.lock.Locked() {
		if err := db.takeFolder(); err != nil {
			return err
		}
	}
	format, err := db.inspect()
	if err != nil {
		return err
	}
	// SQLite gives new side files the database's permissions, but a copy or a
	// restored backup may have come with others.
	for _, suffix := range []string{"", "-wal", "-shm"} {
		if err := os.Chmod(db.path+suffix, ownerOnly); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	// The reserve must hold whatever the log has yet to add to the file.
	options := fmt.Sprintf("%s&_pragma=wal_autocheckpoint(%d)", writerOptions, db.room.reserve/2/pageSize)
	if db.DB, err = connect(db.path, options); err != nil {
		return err
	}
	db.frequent = &compiledQueries{db.DB, map[string]*sql.Stmt{}}
	if format == 0 || db.inherited != nil {
		err = db.upgrade()
	}
	if err == nil {
		err = db.QueryRow(lastSeqQuery).Scan(&db.lastSeq)
	}
	if err != nil {
		_ = db.disconnect() // The first error is the cause.
	}
	return err
}

// inspect makes the file if there is none, and returns its format. It looks
// without opening to write, which would change a file that we then refuse.
func (db *database) inspect() (format int, err error) {
	if file, err := os.OpenFile(db.path, os.O_CREATE|os.O_EXCL, ownerOnly); err == nil {
		file.Close()
	} else if !errors.Is(err, fs.ErrExist) {
		return 0, err
	}
	if fileSize(db.path) == 0 && fileSize(db.path+"-wal") > 0 {
		return 0, errCutToNothing
	}
	peek, err := connectReadOnly(db.path)
	if err != nil {
		return 0, err
	}
	defer peek.Close()
	return readFormat(peek, len(db.steps))
}

// upgrade makes an open file ready for writing.
func (db *database) upgrade() error {
	if db.addCall != nil {
		return nil
	}
	err := db.withReserve(func() error {
		format, err := readFormat(db.DB, len(db.steps))
		if err != nil {
			return err
		}
		return migrate(db, format, db.steps)
	})
	if err == nil {
		err = db.prepareWrites()
	}
	if err == nil && db.inherited != nil {
		err = db.transact(db.inherit)
	}
	if err != nil {
		db.addCall = nil
		return err
	}
	db.inherited = nil
	return nil
}

func (db *database) disconnect() (err error) {
	if db.DB != nil {
		err = db.Close()
	}
	db.DB, db.addCall = nil, nil
	return err
}

func (db *database) close() error {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.closed = true
	return errors.Join(db.disconnect(), db.lock.Unlock())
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

// compiledQueries is a querier that compiles each query once. They close with the database.
type compiledQueries struct {
	db     *sql.DB
	byText map[string]*sql.Stmt
}

func (c *compiledQueries) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	if c.byText[query] == nil {
		stmt, err := c.db.PrepareContext(ctx, query)
		if err != nil {
			return nil, err
		}
		c.byText[query] = stmt
	}
	return c.byText[query].QueryContext(ctx, args...)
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
func jsonList[T any](values []T) string {
	list, _ := json.Marshal(append([]T{}, values...)) // Numbers and text always have a JSON form.
	return string(list)
}
