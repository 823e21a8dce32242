package node

import (
	"os"
	"regexp"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

func TestDescriptorTableIsGrownAtStart(t *testing.T) {
	cfg := idle(t)
	defer shutDown(t, must(Start(cfg, Options{}))(t))

	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	want := min(int(cfg.Media.MaxPort-cfg.Media.MinPort)+1, int(limit.Cur))
	size := regexp.MustCompile(`FDSize:\s*(\d+)`).FindSubmatch(must(os.ReadFile("/proc/self/status"))(t))[1]
	if got := must(strconv.Atoi(string(size)))(t); got < want {
		t.Errorf("the table has room for %d descriptors, want %d", got, want)
	}
}
