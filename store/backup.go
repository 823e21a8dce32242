package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Backup copies the records of a data folder, as they are at one moment, to a new
// file, and counts them. It may run beside a Store, and holds up none of its commits.
// The copy is a database that a Store can open as calls.db. It leaves out running
// calls, and so has no SRTP keys. The file appears only once it is whole.
func Backup(ctx context.Context, dir, file string) (records int64, err error) {
	if _, err := os.Lstat(file); err == nil {
		return 0, fmt.Errorf("%s exists; remove it, or choose another name", file)
	}
	source := filepath.Join(dir, databaseName)
	before, err := os.Stat(source)
	if err != nil {
		return 0, fmt.Errorf("data folder %s: %w", dir, err)
	}
	_, logErr := os.Stat(source + "-wal")

	// These errors are not wrapped, as they say nothing of the data folder.
	partial, err := os.CreateTemp(filepath.Dir(file), filepath.Base(file)+".partial-")
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return 0, fmt.Errorf("cannot write in %s: %s", filepath.Dir(file), pathErr.Err.Error())
	} else if err != nil {
		return 0, err
	}
	defer os.Remove(partial.Name())
	defer partial.Close()

	if err := vacuumInto(ctx, source, partial.Name()); err != nil {
		return 0, fmt.Errorf("copying %s: %w", source, adviseOnDamage(err))
	}
	// With no log there was no writer, and the file was read without a lock.
	if after, err := os.Stat(source); logErr != nil && (err != nil || !after.ModTime().Equal(before.ModTime())) {
		return 0, errors.New("xrsbc started during the backup; run it again")
	}
	if records, err = dropRunningCalls(ctx, partial.Name()); err != nil {
		return 0, fmt.Errorf("writing %s: %w", file, err)
	}
	if err := partial.Sync(); err != nil {
		return 0, err
	}
	return records, os.Rename(partial.Name(), file)
}

// vacuumInto reads in one transaction. SQLite's backup API starts again at each
// commit, and so never ends on a busy node.
func vacuumInto(ctx context.Context, source, target string) error {
	target, err := filepath.Abs(target) // A relative name could be taken for a URI.
	if err != nil {
		return err
	}
	db, err := connectReadOnly(source)
	if err != nil {
		return err
	}
	defer db.Close()
	if format, err := readFormat(db, len(migrations)); err != nil {
		return err
	} else if format == 0 {
		return fs.ErrNotExist
	}
	_, err = db.ExecContext(ctx, `VACUUM INTO ?`, target)
	return err
}

// dropRunningCalls also counts the records. Long after, a restored call would only get a second record.
func dropRunningCalls(ctx context.Context, path string) (records int64, err error) {
	db, err := connect(path, "_pragma=secure_delete(1)&_pragma=journal_mode(MEMORY)")
	if err != nil {
		return 0, err
	}
	if _, err = db.ExecContext(ctx, `DELETE FROM kept`); err == nil {
		err = db.QueryRowContext(ctx, `SELECT count(*) FROM calls`).Scan(&records)
	}
	return records, errors.Join(err, db.Close())
}
