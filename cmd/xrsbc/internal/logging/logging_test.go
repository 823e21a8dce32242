package logging

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"
)

func TestFormatIsReadInAnyCase(t *testing.T) {
	var f Format
	if err := f.UnmarshalText([]byte("JSON")); err != nil || f != JSON {
		t.Errorf("JSON gave %v, %v", f, err)
	}
	if err := f.UnmarshalText([]byte("Text")); err != nil || f != Text {
		t.Errorf("Text gave %v, %v", f, err)
	}
	if f.UnmarshalText([]byte("xml")) == nil {
		t.Error("xml was accepted")
	}
}

// The bubble's clock keeps flush from giving up on a slow machine.
func TestNetworkTextStaysText(t *testing.T) { synctest.Test(t, networkTextStaysText) }

func networkTextStaysText(t *testing.T) {
	const hostile = "a\r\nlevel=ERROR \x1b[2J\x7f\u009b\u202eé"
	for _, format := range []Format{Text, JSON} {
		var out bytes.Buffer
		log, flush := New(&out, format, slog.LevelInfo)
		log.Debug("below the level")
		log.Info("call ended", "call_id", hostile)
		flush()

		line := strings.TrimSuffix(out.String(), "\n")
		if !strings.Contains(line, "call ended") || strings.ContainsFunc(line, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("want one printable line, got %q", line)
		}
		var fields map[string]string
		if format == JSON && (json.Unmarshal(out.Bytes(), &fields) != nil || fields["call_id"] != hostile) {
			t.Errorf("%q does not decode to the Call-ID", line)
		}
	}
}

func TestEachMessageIsLimitedAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		log, flush := New(&out, Text, slog.LevelInfo)
		for i := range linesPerWindow + 7 {
			log.With("n", i).WithGroup("g").Warn("flood")
		}
		log.Warn("rare")
		time.Sleep(windowLength)
		synctest.Wait()
		for range linesPerWindow + 2 {
			log.Warn("flood")
		}
		flush()

		for text, want := range map[string]int{
			"msg=flood": 2 * linesPerWindow, "msg=rare": 1, "suppressed": 2,
			"message=flood count=7\n": 1, "message=flood count=2\n": 1,
		} {
			if got := strings.Count(out.String(), text); got != want {
				t.Errorf("%q appears %d times, want %d", text, got, want)
			}
		}
	})
}

func TestStalledReaderHoldsUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		log, flush := New(writer, Text, slog.LevelInfo)
		log.Info("stuck in the pipe")
		synctest.Wait()
		for i := range maxQueued + 9 {
			log.Info(fmt.Sprint("line ", i))
		}
		go func() {
			flush()
			writer.Close()
		}()
		out, _ := io.ReadAll(reader)
		if lines := bytes.Count(out, []byte("\n")); lines != maxQueued+2 || !bytes.Contains(out, []byte(`too slowly" count=9`)) {
			t.Errorf("want %d lines and a count of 9 dropped; got %d, starting %.300s", maxQueued+2, lines, out)
		}
	})
}

func TestFlushGivesUpOnAStalledReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer reader.Close()
		log, flush := New(writer, Text, slog.LevelInfo)
		log.Info("never read")
		start := time.Now()
		flush()
		if waited := time.Since(start); waited != flushTimeout {
			t.Errorf("waited %v, want %v", waited, flushTimeout)
		}
	})
}
