package main

import (
	"path/filepath"
	"testing"

	"github.com/xrsbc/xrsbc/store"
)

func TestBackup(t *testing.T) {
	dir, restored := t.TempDir(), t.TempDir()
	file := filepath.Join(restored, "calls.db")
	invoke(t.Context(), "backup", file, "--data-dir", dir).expect(t, exitFailed, "", "no records in "+dir)
	last := saveCalls(t, store.Config{Dir: dir})
	invoke(t.Context(), "backup", filepath.Join(restored, "absent", "x"), "--data-dir", dir).expect(t, exitFailed, "", "cannot write in")
	invoke(t.Context(), "backup", file, "--config", configFile(t, "data_dir: "+dir)).expect(t, exitDone, file+": 51\n", "")
	invoke(t.Context(), "backup", file, "--data-dir", dir).expect(t, exitFailed, "", "exists")
	checkCalls(t, last, "--data-dir", restored)
}
