package call

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
)

// wait keeps a call that has stopped in the table, for a request that may yet come.
type wait struct {
	timer *queue.Timer
	then  func()
}

// waitFor does then after d, or sooner if StopWaiting is called.
func (c *Call) waitFor(d time.Duration, then func()) {
	c.waiting = &wait{c.queue.AfterFunc(d, c.StopWaiting), then}
}

// StopWaiting lets a call that has stopped expect no more requests. It does nothing to a running one.
func (c *Call) StopWaiting() {
	if then := c.cancelWait(); then != nil {
		then()
	}
}

// cancelWait ends any wait, and returns what was to be done after it.
func (c *Call) cancelWait() (then func()) {
	w := c.waiting
	if w == nil {
		return nil
	}
	c.waiting = nil
	w.timer.Stop()
	return w.then
}
