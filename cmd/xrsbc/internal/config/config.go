// Package config turns a YAML file and command-line flags into the settings of
// each part of the SBC, or into a list of everything that is wrong with them.
package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ha"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/logging"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ng"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store"
)

// maxFileBytes holds some 100,000 routes, and catches a file named by mistake.
const maxFileBytes = 8 << 20

// Config is a checked configuration. Loggers, metrics and the links between
// the parts are left for whoever starts them.
type Config struct {
	// SIP is off if it has no listeners.
	SIP sip.Config
	// NG is off if its address is invalid.
	NG    ng.Config
	Media mediarelay.Config
	Store store.Config
	HTTP  HTTP
	// HA is off if it has no group.
	HA ha.Config

	Integrations Integrations

	// Drain is how long running calls may go on once a stop is asked for.
	Drain     time.Duration
	LogLevel  slog.Level
	LogFormat logging.Format
	// Warnings are settings that can be used, but are unlikely to do what was meant.
	Warnings Problems

	// What it was made from, for Reload.
	path    string
	flags   Flags
	written *file
}

// Load reads the file at path, or none if path is empty, and applies flags over
// it. If the configuration is wrong, the error is a Problems.
func Load(path string, flags Flags) (*Config, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	return load(path, data, flags)
}

// Parse is Load for a file that is already in memory, with no flags.
func Parse(path string, data []byte) (*Config, error) { return load(path, data, Flags{}) }

func load(path string, data []byte, flags Flags) (*Config, error) {
	l := newLoader(path)
	f, readable := l.read(data, flags)
	if !readable {
		return nil, l.problems
	}
	return l.build(f, flags)
}

func (l *loader) build(f *file, flags Flags) (*Config, error) {
	cfg := &Config{
		path: l.name, flags: flags, written: f,

		Media:     l.buildMedia(f),
		Store:     l.buildStore(f),
		Drain:     f.Shutdown.Drain,
		LogFormat: f.Log.Format,
		LogLevel:  f.Log.Level,
	}
	cfg.HTTP = l.buildHTTP(f, cfg.Store.Redis.Enabled())
	cfg.SIP = l.buildSIP(f)
	cfg.NG = l.buildNG(f, cfg.SIP)
	cfg.Integrations = l.buildIntegrations(f, cfg.SIP)
	cfg.Media.Addresses = mediaAddresses(f, cfg.SIP.Trunks)
	if d := cfg.NG.Defaults; len(d) > 0 && !slices.Contains(cfg.Media.Addresses, d[0].Address) {
		cfg.Media.Addresses = append(cfg.Media.Addresses, d[0].Address)
	}
	cfg.HA = l.buildHA(f.HA, cfg)
	cfg.Media.Paired = cfg.HA.Group != ""
	if len(l.problems) > 0 {
		return nil, l.problems.sorted()
	}
	cfg.Warnings = l.warnings.sorted()
	return cfg, nil
}

// StorePart is a place where records are kept, named by its key.
type StorePart string

// The places where records are kept.
const (
	DataFolder StorePart = "data_dir"
	Redis      StorePart = "redis"
)

// LoadStore is Load for reading records. It overlooks all of the file but the
// given parts, so that a reader needs neither the server's keys nor its environment.
func LoadStore(path string, flags Flags, parts ...StorePart) (store.Config, error) {
	data, err := readFile(path)
	if err != nil {
		return store.Config{}, err
	}
	l := newLoader(path)
	f, _ := l.read(data, flags)
	if !slices.Contains(parts, Redis) {
		f.Redis = redisSection{}
	}
	cfg := l.buildStore(f)
	cfg.Dir = folderToRead(cfg.Dir, l.given("data_dir"))

	sections := fieldsOf(reflect.TypeFor[file]())
	problems := slices.DeleteFunc(l.problems, func(p Problem) bool {
		section := p.Key[:strings.IndexAny(p.Key+".", ".[")]
		_, known := sections[section]
		return known && !slices.Contains(parts, StorePart(section))
	})
	if len(problems) > 0 {
		return store.Config{}, problems.sorted()
	}
	return cfg, nil
}

// read lays the file over the defaults, and the flags over both. It reports
// false if the file could not be read to its end.
func (l *loader) read(data []byte, flags Flags) (f *file, readable bool) {
	f = defaultFile()
	root := l.parse(data)
	if len(l.problems) > 0 {
		return f, false
	}
	if root != nil {
		l.decode(root, "", reflect.ValueOf(f).Elem(), "")
	}
	if l.budget < 0 {
		return f, false // Whatever refers to the rest would be blamed for it.
	}
	l.applyFlags(f, flags)
	return f, true
}

func readFile(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	data, err := readAtMost(path, maxFileBytes)
	if err != nil {
		return nil, Problems{{Source: path, Message: fmt.Sprintf("cannot read the configuration: %v", err)}}
	}
	return data, nil
}

// readAtMost reads a whole file. Its error does not repeat the path.
func readAtMost(path string, limit int) ([]byte, error) {
	var data []byte
	f, err := os.Open(path)
	if err == nil {
		defer f.Close()
		data, err = io.ReadAll(io.LimitReader(f, int64(limit)+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err
	}
	if len(data) > limit {
		return nil, fmt.Errorf("it is larger than %d MiB", limit>>20)
	}
	return data, err
}
