package store

import (
	"errors"
	"fmt"
	"math"
	"os"
	"syscall"

	sqlite "modernc.org/sqlite/lib"
)

// SQLite needs free space even to delete. A file beside the database therefore
// holds a reserve, which is given up only for as long as a start or a removal needs it.
const (
	reserveSuffix = ".reserve"
	minReserve    = 256 << 10
	maxReserve    = 32 << 20
	// commitOverhead is about what the indexes add to the smallest commit.
	commitOverhead = 128 << 10
)

// room accounts for the space on the database's disk. The database's mutex guards it.
type room struct {
	path    string // of the database
	reserve int64

	// lead is how much more the database has grown of late than all other files
	// together. It stays within the reserve either way, and so forgets the distant past.
	lead int64
	last usage
}

// usage is in bytes.
type usage struct{ free, database, log, reserve, others int64 }

// sizeReserve fits the reserve to the disk and to the database's own limit.
func (r *room) sizeReserve(maxBytes int64) {
	capacity, _, _ := diskSpace(r.path)
	r.reserve = min(max(min(capacity/16, maxBytes/4), minReserve), maxReserve)
}

// margin is the free space that the database leaves for its log and for other programs.
func (r *room) margin() int64 { return 2 * r.reserve }

// keepReserve takes as much of the reserve as the disk has. If the file system
// cannot set space aside, the same amount is still left free.
func (r *room) keepReserve() {
	held := allocated(r.path + reserveSuffix)
	_, _, free := diskSpace(r.path)
	allocate(r.path+reserveSuffix, min(r.reserve, held+free))
}

// releaseReserve reports whether there was any to give back.
func (r *room) releaseReserve() bool {
	return allocated(r.path+reserveSuffix) > 0 && os.Truncate(r.path+reserveSuffix, 0) == nil
}

func (r *room) measure() usage {
	_, used, free := diskSpace(r.path)
	u := usage{free: free, database: fileSize(r.path), log: fileSize(r.path + "-wal"), reserve: allocated(r.path + reserveSuffix)}
	u.others = used - u.database - u.log - u.reserve
	// The first measurement is compared with an empty disk.
	r.lead += max(u.database-r.last.database, 0) - (u.others - r.last.others)
	r.lead, r.last = min(max(r.lead, -r.reserve), r.reserve), u
	return u
}

// check says why a commit that takes so many bytes should not be tried. What is
// in the log needs as much room again, or the log could never be emptied.
func (r *room) check(need int64) error {
	switch u := r.measure(); {
	case u.free+u.reserve-r.reserve-u.log >= need:
		return nil
	case r.lead < 0:
		return fmt.Errorf("%w, and other files have filled it; free some space, or lower retention.max_size", errDiskFull)
	}
	return errDiskFull
}

// limit is the size that the disk allows the database, which is at least half of the room that
// there is. It has none while other files are what fills the disk: no record is removed for their sake.
func (r *room) limit() int64 {
	u := r.measure()
	if r.lead < 0 {
		return math.MaxInt64
	}
	all := u.database + u.log + u.free + u.reserve - r.reserve
	return max(all-r.margin(), all/2)
}

var errDiskFull = errors.New("the disk is full")

// lacksRoom reports whether more free space might cure err. SQLite takes a quota,
// or a full disk under its shared memory, for an I/O error.
func lacksRoom(err error) bool {
	code := sqliteCode(err)
	return code == sqlite.SQLITE_FULL || code == sqlite.SQLITE_IOERR || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// fileSize is 0 for a file that cannot be seen.
func fileSize(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return info.Size()
}

// unknownSpace stands for the size of a disk that does not tell it.
const unknownSpace = 1 << 60

// withReserve runs do, and again with the reserve's space if it lacked room.
// The caller holds the mutex, so no commit can take that space.
func (db *database) withReserve(do func() error) error {
	err := do()
	if !lacksRoom(err) || !db.room.releaseReserve() {
		return err
	}
	defer db.room.keepReserve()
	return do()
}

func (db *database) checkRoom(need int64) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.room.check(need)
}

// shareReserve lets a shutdown's records and calls have half of the reserve.
func (db *database) shareReserve() {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.room.check(db.room.margin()) != nil {
		db.room.reserve /= 2
		db.room.keepReserve()
	}
}
