package store

import (
	"bytes"
	"encoding/binary"
	"io"
	"iter"
)

// SQLite finds a row through the pages above it, so one bad page can hide most of
// a table. This file reads rows without it, from every page that looks like a
// table's leaf. The layout is that of https://sqlite.org/fileformat.html.
const (
	pageSize        = 4096
	tableLeaf       = 0x0d
	leafHeaderSize  = 8
	logHeaderSize   = 32
	frameHeaderSize = 24
	// A row of more than maxLocal bytes keeps at least minLocal in its leaf, and the rest in a chain of pages.
	maxLocal = pageSize - 35
	minLocal = (pageSize-12)*32/255 - 23
	// maxRowBytes is far more than any record, and bounds what a damaged length can cost.
	maxRowBytes = 4 << 20
)

// pages are those of a database, as its write-ahead log has changed them.
type pages struct {
	file, log *io.SectionReader
	inLog     map[uint32]int64 // where the log has a page's latest version
}

func newPages(file, log *io.SectionReader) pages {
	p := pages{file, log, map[uint32]int64{}}
	var header [logHeaderSize]byte
	var frame [frameHeaderSize]byte
	if _, err := log.ReadAt(header[:], 0); err != nil {
		return p
	}
	for at := int64(logHeaderSize); at < log.Size(); at += frameHeaderSize + pageSize {
		// A frame with another salt is left over from before the log was last emptied.
		if _, err := log.ReadAt(frame[:], at); err == nil && bytes.Equal(frame[8:16], header[16:24]) {
			p.inLog[binary.BigEndian.Uint32(frame[:])] = at + frameHeaderSize
		}
	}
	return p
}

// read fills page, and reports whether it could. The first page is number 1.
func (p pages) read(number uint32, page []byte) bool {
	from, at := p.file, (int64(number)-1)*pageSize
	if logged, ok := p.inLog[number]; ok {
		from, at = p.log, logged
	}
	n, _ := from.ReadAt(page, at)
	return n == pageSize
}

// numbers yields each page's number once.
func (p pages) numbers(yield func(uint32) bool) {
	inFile := uint32(p.file.Size() / pageSize)
	for n := range inFile {
		if !yield(n + 1) {
			return
		}
	}
	for n := range p.inLog {
		if n > inFile && !yield(n) {
			return
		}
	}
}

// rows yields the rowid and the columns of each whole row of every table, in no order.
func (p pages) rows() iter.Seq2[int64, []any] {
	return func(yield func(int64, []any) bool) {
		page := make([]byte, pageSize)
		for number := range p.numbers {
			if !p.read(number, page) || page[0] != tableLeaf {
				continue
			}
			cells := min(int(binary.BigEndian.Uint16(page[3:])), (pageSize-leafHeaderSize)/2)
			for i := range cells {
				at := min(int(binary.BigEndian.Uint16(page[leafHeaderSize+2*i:])), pageSize)
				rowid, payload := p.payload(page[at:])
				if columns := parseColumns(payload); columns != nil && !yield(rowid, columns) {
					return
				}
			}
		}
	}
}

// payload returns the row that starts at cell, or nil if part of it is missing.
func (p pages) payload(cell []byte) (rowid int64, payload []byte) {
	size, cell := varint(cell)
	rowid, cell = varint(cell)
	if size <= 0 || size > maxRowBytes {
		return 0, nil
	}
	if size <= maxLocal {
		if size > int64(len(cell)) {
			return 0, nil
		}
		return rowid, cell[:size]
	}
	local := minLocal + (size-minLocal)%(pageSize-4)
	if local > maxLocal {
		local = minLocal
	}
	if local+4 > int64(len(cell)) {
		return 0, nil
	}
	payload = bytes.Clone(cell[:local])
	page := make([]byte, pageSize)
	for next := cell[local:]; int64(len(payload)) < size; next = page {
		if !p.read(binary.BigEndian.Uint32(next), page) {
			return 0, nil
		}
		payload = append(payload, page[4:]...)
	}
	return rowid, payload[:size]
}

// parseColumns returns text as a string, a copy of a blob, a small integer as an
// int64, and any other value as nil. It returns no columns if the row is malformed.
func parseColumns(payload []byte) (columns []any) {
	headerSize, rest := varint(payload)
	start := len(payload) - len(rest)
	if headerSize < int64(start) || headerSize > int64(len(payload)) {
		return nil
	}
	for types, body := payload[start:headerSize], payload[headerSize:]; len(types) > 0; {
		var kind int64
		if kind, types = varint(types); kind < 0 {
			return nil
		}
		size := (kind - 12) / 2
		if kind < 12 {
			size = [...]int64{0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0}[kind]
		}
		if size > int64(len(body)) {
			return nil
		}
		var value any
		switch {
		case kind == 1:
			value = int64(int8(body[0]))
		case kind == 8 || kind == 9:
			value = kind - 8
		case kind > 12 && kind%2 == 1:
			value = string(body[:size])
		case kind > 12:
			value = bytes.Clone(body[:size])
		}
		columns, body = append(columns, value), body[size:]
	}
	return columns
}

// varint reads a number of up to 56 bits, or returns -1.
func varint(data []byte) (n int64, rest []byte) {
	for i, b := range data[:min(len(data), 8)] {
		if n = n<<7 | int64(b&0x7f); b < 0x80 {
			return n, data[i+1:]
		}
	}
	return -1, nil
}
