package config

import (
	"cmp"
	"os"
	"path/filepath"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// The package's unit and the container set these, for a file that leaves out data_dir or media.bpffs.
const (
	dataDirVariable = "XRSBC_DATA_DIR"
	bpffsVariable   = "XRSBC_BPFFS"
)

// inHome is where a home folder holds records.
const inHome = ".local/state/xrsbc"

// defaultDataDir is a folder that the user can write to, and the same one wherever a
// command is run from. Records that are already in the user's own are never left behind.
func defaultDataDir() string {
	own := "xrsbc-data"
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		own = filepath.Join(state, "xrsbc")
	} else if home, err := os.UserHomeDir(); err == nil {
		own = filepath.Join(home, inHome)
	}
	if hasRecords(own) {
		return own
	}
	return cmp.Or(os.Getenv(dataDirVariable), own)
}

func defaultBPFFS() string { return cmp.Or(os.Getenv(bpffsVariable), setting.DefaultBPFFS) }

// folderToRead finds the service's records for a command that runs without the unit's
// environment. They are in its user's home folder itself, or in the usual place below that.
func folderToRead(dir string, chosen bool) string {
	other := filepath.Join(dir, inHome)
	if !chosen {
		other, _ = os.UserHomeDir() // empty if there is none
	}
	if !hasRecords(dir) && other != "" && hasRecords(other) {
		return other
	}
	return dir
}

func hasRecords(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, "calls.db"))
	return err == nil
}
