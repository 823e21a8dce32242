package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/store"
)

// read gives do the Reader that the flags ask for, and explains its errors.
func (o *callsOptions) read(cmd *cobra.Command, do func(*cobra.Command, *store.Reader) error) error {
	if !o.allNodes && o.flags.Redis == "" {
		cfg, err := config.LoadStore(o.path, o.flags, config.DataFolder)
		if err != nil {
			return usageError{err}
		}
		return explainRead(do(cmd, store.OpenLocal(cfg.Dir)), cfg.Dir)
	}
	cfg, err := loadRedis(o.path, o.flags)
	if err != nil {
		return err
	}
	reader, err := store.OpenRedis(cfg.Redis)
	if err != nil {
		return usageError{err}
	}
	defer reader.Close()
	return explainRead(do(cmd, reader), "")
}

// loadRedis reads the settings of Redis, which must name one, and of any other parts.
func loadRedis(path string, flags config.Flags, others ...config.StorePart) (store.Config, error) {
	cfg, err := config.LoadStore(path, flags, append(others, config.Redis)...)
	switch {
	case err != nil:
		return cfg, usageError{err}
	case !cfg.Redis.Enabled():
		return cfg, usagef("no Redis is named; give --redis, or a --config with redis.url, redis.sentinel or redis.cluster")
	}
	return cfg, nil
}

// explainRead adds the remedy to an error from reading dir, or Redis if dir is empty.
func explainRead(err error, dir string) error {
	switch {
	case errors.Is(err, store.ErrBadQuery):
		return usageError{err}
	case dir == "", errors.As(err, new(*net.OpError)): // A socket can be missing or forbidden too.
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("no records in %s, because 'xrsbc serve' has not run there; "+
			"give the --config or --data-dir that it was given", dir)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; run this as the user that the SBC runs as, or as root", err)
	}
	return err
}
