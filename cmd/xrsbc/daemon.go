package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/logging"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/node"
)

const (
	// maxSignals is how many signals may wait while one is acted on.
	maxSignals = 8
	// stopTime is more than it takes to end the calls and store their records.
	stopTime = 30 * time.Second
)

// daemon is a node under the control of signals.
type daemon struct {
	node  *node.Node
	cfg   *config.Config
	log   *slog.Logger
	level slog.LevelVar
}

// serve runs a node until a signal stops it or ctx ends.
func serve(ctx context.Context, cfg *config.Config, logs io.Writer) (err error) {
	signal.Ignore(syscall.SIGPIPE) // Losing the reader of the log must not end the calls.
	// From before the start until after the stop, so that no signal cuts either short.
	signals := make(chan os.Signal, maxSignals)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR2, syscall.SIGHUP)
	defer signal.Stop(signals)

	defer adjustHeadroom(mostRoom)()

	d := new(daemon)
	d.configure(cfg)
	log, flush := logging.New(logs, cfg.LogFormat, &d.level)
	defer flush()
	d.log = log
	for _, warning := range cfg.Warnings {
		log.Warn(warning.String())
	}
	if d.node, err = node.Start(cfg, node.Options{Logger: log, Hurrying: widenHeadroom}); err != nil {
		return err
	}
	d.notify("READY=1")

	stop, message := d.node.Shutdown, "stopping"
	if upgrade := d.obey(ctx, signals); upgrade {
		stop, message = d.node.Suspend, "stopping for an upgrade; the next start resumes the calls"
	}
	log.Info(message, "calls", d.node.Count())
	if err := stop(context.WithoutCancel(ctx)); err != nil {
		return err
	}
	log.Info("stopped")
	return nil
}

func (d *daemon) configure(cfg *config.Config) {
	d.cfg = cfg
	d.level.Set(cfg.LogLevel)
}

// obey acts on signals until it is time to stop, and reports whether that is for an upgrade.
func (d *daemon) obey(ctx context.Context, signals <-chan os.Signal) (upgrade bool) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for draining := false; ; {
		select {
		case <-ctx.Done():
			return false
		case s := <-signals:
			switch {
			case s == syscall.SIGHUP:
				d.configure(d.node.Reload())
			case s == syscall.SIGTERM && !draining:
				draining = true
				d.drain(ctx, stop)
			default:
				return s == syscall.SIGUSR2
			}
		}
	}
}

// drain refuses new calls, and calls done once the running ones have ended or had their time.
func (d *daemon) drain(ctx context.Context, done func()) {
	d.log.Info("draining", "calls", d.node.Count(), "deadline", d.cfg.Drain)
	d.notify(fmt.Sprintf("STOPPING=1\nEXTEND_TIMEOUT_USEC=%d", (d.cfg.Drain + stopTime).Microseconds()))
	ctx, cancel := context.WithTimeout(ctx, d.cfg.Drain)
	go func() {
		defer cancel()
		_ = d.node.Drain(ctx) // the stop ends any calls that are left
		done()
	}()
}

// notify tells systemd of a change of state, if it is listening; see sd_notify(3).
func (d *daemon) notify(state string) {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return
	}
	conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: socket})
	if err == nil {
		defer conn.Close()
		_, err = io.WriteString(conn, state)
	}
	if err != nil {
		d.log.Warn("cannot notify the service manager", "error", err)
	}
}
