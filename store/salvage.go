package store

import (
	"context"
	"database/sql"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// watchDamage salvages each database that has been set aside, in this run or an
// earlier one, and keeps the list of them for Status, until ctx ends.
func (s *Store) watchDamage(ctx context.Context) {
	for {
		for _, file := range s.listDamaged() {
			if file.salvaged {
				continue
			}
			if err := s.salvage(ctx, file.path); ctx.Err() == nil {
				s.salvaging.note(err)
			}
		}
		if len(s.listDamaged()) == 0 {
			s.salvaging.note(nil)
		}
		select {
		case <-ctx.Done():
			return
		case <-s.db.damaged:
		case <-time.After(tidyInterval):
		}
	}
}

func (s *Store) listDamaged() []damagedFile {
	files := damagedFiles(s.db.dir)
	s.damaged.Store(&files)
	return files
}

// salvaged is a record from a damaged database, with the place and the state that it had there.
type salvaged struct {
	row
	seq   int64
	state delivery
}

// salvage copies each whole record of a damaged database into the one in use. It can be repeated.
func (s *Store) salvage(ctx context.Context, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	log, err := os.Open(path + "-wal")
	if err == nil {
		defer log.Close()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	found := newPages(io.NewSectionReader(file, 0, fileSize(path)), io.NewSectionReader(log, 0, fileSize(path+"-wal")))

	listed, known := readDeliveries(ctx, found)
	var batch []salvaged
	var total, bytes int64
	for seq, columns := range found.rows() {
		r, ok := s.recordIn(seq, columns, listed)
		if ok {
			batch, total, bytes = append(batch, r), total+1, bytes+int64(len(r.json))
			if _, isListed := listed.of(seq); isListed {
				known--
			}
		}
		if len(batch) == maxBatch || bytes >= s.batchBytes || ctx.Err() != nil {
			if err := s.restore(ctx, path, batch, bytes); err != nil {
				return err
			}
			batch, bytes = nil, 0
		}
	}
	if err := s.restore(ctx, path, batch, bytes); err != nil {
		return err
	}
	if err := s.salvageTraces(ctx, found); err != nil {
		return err
	}
	s.metrics.unreadable.Add(float64(max(known, 0)))
	s.log.Warn("records were salvaged from the damaged database, which can now be removed", "file", path, "records", total, "lost_at_least", max(known, 0))
	return os.Chmod(path, 0o400)
}

// recordIn recognises a row of the records table.
func (s *Store) recordIn(seq int64, columns []any, listed deliveries) (salvaged, bool) {
	text, isText := columns[len(columns)-1].(string)
	if len(columns) != 2 || !isText {
		return salvaged{}, false
	}
	c, err := decode(text)
	if err != nil || c.ID == "" {
		return salvaged{}, false
	}
	state, ok := listed.of(seq)
	if !ok {
		// Redis can tell whether it has had a recent record. An older one is left to Republish.
		state = localOnly
		if s.publisher != nil && time.Since(c.EndedAt) < s.publisher.redis.cfg.TTL {
			state = waiting
		}
	}
	return salvaged{row{c, text}, seq, state}, true
}

// restore commits a batch when there is room to spare: no record is removed for an older one.
func (s *Store) restore(ctx context.Context, path string, batch []salvaged, bytes int64) error {
	for pause := commitInterval; wait.Sleep(ctx, pause); pause = retryInterval { // Calls come first.
		if _, err := os.Stat(path); err != nil {
			return err // Its space is freed only once it is closed.
		}
		err := errNoRoomToSalvage
		if s.db.checkRoom(roomFor(bytes)+s.margin) == nil {
			var unsent []stored
			unsent, err = s.db.restore(batch)
			s.outbox.add(unsent)
			s.ledger.grown.raise()
		}
		if s.salvaging.note(err); err == nil {
			return nil
		}
	}
	return ctx.Err()
}

var errNoRoomToSalvage = errors.New("the disk is full; free as much space as the damaged file takes, or remove it")

// restore adds records, each in its old place if that is free, and returns those
// that wait for Redis and that the ledger has already read past.
func (db *database) restore(batch []salvaged) (unsent []stored, err error) {
	err = db.write(func(tx *sql.Tx) error {
		var summed int64
		if err := tx.QueryRow(`SELECT seq FROM summed`).Scan(&summed); err != nil {
			return err
		}
		sums := newSums()
		for _, r := range batch {
			var place *int64
			err := tx.QueryRow(`SELECT iif(?1 <= ?2 AND NOT EXISTS (SELECT 1 FROM calls WHERE seq = ?1), ?1, NULL)`, r.seq, summed).Scan(&place)
			if err != nil {
				return err
			}
			added, err := db.addRow(tx, place, r.row, r.state)
			if err != nil {
				return err
			}
			if added && place != nil {
				sums.add(abstractOf(r.call))
				if r.state == waiting {
					unsent = append(unsent, stored{seq: r.seq, callID: r.call.CallID})
				}
			}
		}
		return addSheets(tx, sums, `UPDATE summed SET seq = ?`, summed)
	})
	if err != nil {
		return nil, err
	}
	return unsent, nil
}

// deliveries holds the state of each call plus one, in a byte, by block.
type deliveries map[int64]*[1 << blockBits]byte

// readDeliveries reads and counts the rows of the calls table.
func readDeliveries(ctx context.Context, found pages) (listed deliveries, calls int64) {
	const firstFormatColumns = 17
	listed = deliveries{}
	for seq, columns := range found.rows() {
		if ctx.Err() != nil {
			break
		}
		if len(columns) < firstFormatColumns || seq < 0 {
			continue
		}
		if state, ok := columns[2].(int64); ok && state >= 0 && state <= int64(waiting) {
			if listed[seq>>blockBits] == nil {
				listed[seq>>blockBits] = new([1 << blockBits]byte)
			}
			listed[seq>>blockBits][seq%(1<<blockBits)] = byte(state) + 1
			calls++
		}
	}
	return listed, calls
}

func (d deliveries) of(seq int64) (state delivery, ok bool) {
	if block := d[seq>>blockBits]; block != nil {
		state = delivery(block[seq%(1<<blockBits)])
	}
	return state - 1, state > 0
}
