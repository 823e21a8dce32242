package refusal

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay"
)

// A carrier tries its next route on 503, but not on 488.
func TestOnlyAFaultOfTheSDPIsBlamedOnIt(t *testing.T) {
	for cause, want := range map[error]int{
		os.NewSyscallError("bind", syscall.EADDRNOTAVAIL): 503,
		os.NewSyscallError("socket", syscall.ENOBUFS):     503,
		errors.New("no connection address"):               488,
	} {
		r := OfMedia(mediarelay.Caller, fmt.Errorf("media: %w", cause))
		if r.Status != want || strings.Contains(r.Detail, "SDP") != (want == 488) || !strings.Contains(r.Detail, cause.Error()) {
			t.Errorf("%v gives %d, %q; want %d", cause, r.Status, r.Detail, want)
		}
	}
}
