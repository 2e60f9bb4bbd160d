package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/sim"
)

// patience bounds every wait.
const patience = time.Minute

// bench has a method for each section.
type bench struct {
	// dir is a scratch folder, mcue the program under test, and chart where to draw the loss chart, if anywhere.
	dir, mcue, chart string
	// cleanUps undo what the current section has made.
	cleanUps []func()
	// devices counts the agents made so far, to give each a folder.
	devices int
}

func (b *bench) cleanUp() {
	for _, undo := range slices.Backward(b.cleanUps) {
		undo()
	}
	b.cleanUps = nil
}

// network makes a LAN with some hosts.
func (b *bench) network(hosts int) (*nslan.LAN, []*nslan.Host, error) {
	network, err := nslan.New()
	if err != nil {
		return nil, nil, err
	}
	b.cleanUps = append(b.cleanUps, network.Close)
	all := make([]*nslan.Host, hosts)
	for n := range all {
		all[n], err = network.AddHost(n)
		if err != nil {
			return nil, nil, err
		}
		b.cleanUps = append(b.cleanUps, all[n].Close)
	}
	return network, all, nil
}

// agents starts an agent on each host, with its state on the real disk.
func (b *bench) agents(ctx context.Context, hosts []*nslan.Host, settings string) ([]*agentproc.Device, error) {
	var devices []*agentproc.Device
	for n, host := range hosts {
		config := fmt.Sprintf(`user: {id: %q, organization: Sim}
interfaces: [e0]
groups: [{id: %q, l2_group_id: 00A1B2}]
location: {fixed: {lat: 48.1173, lon: 11.5167}}
%s`, sim.Config(n).User.ID, sim.Config(n).Groups[0].ID, settings)
		device, err := b.agent(ctx, host, config)
		if err != nil {
			return nil, err
		}
		devices = append(devices, device)
	}
	return devices, nil
}

func (b *bench) agent(ctx context.Context, host *nslan.Host, configuration string) (*agentproc.Device, error) {
	b.devices++
	device, err := agentproc.New(b.mcue, host, filepath.Join(b.dir, strconv.Itoa(b.devices)), configuration)
	if err != nil {
		return nil, err
	}
	b.cleanUps = append(b.cleanUps, device.Kill)
	return device, device.Start(ctx)
}

// awaitEvents waits for some events of one type.
func awaitEvents(events <-chan api.Event, wanted api.EventType, count int) (last api.Event, err error) {
	for timeout := time.After(patience); count > 0; {
		select {
		case event, open := <-events:
			if !open {
				return last, fmt.Errorf("the events ended while waiting for %s", wanted)
			}
			if event.Type == wanted {
				last = event
				count--
			}
		case <-timeout:
			return last, fmt.Errorf("still lacking %d of %s", count, wanted)
		}
	}
	return last, nil
}

// percentile is by the nearest rank.
func percentile(samples []time.Duration, p float64) time.Duration {
	return slices.Sorted(slices.Values(samples))[max(int(math.Ceil(p/100*float64(len(samples))))-1, 0)]
}

// show writes a duration in the unit that suits it.
func show(d time.Duration) string {
	switch {
	case d == sim.Never:
		return "never"
	case d >= time.Second:
		return fmt.Sprintf("%.2f s", d.Seconds())
	case d >= 10*time.Millisecond:
		return fmt.Sprintf("%d ms", d.Milliseconds())
	case d >= time.Millisecond:
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%d µs", d.Microseconds())
}

func ratio[N ~int64 | ~float64](a, b N) string { return fmt.Sprintf("%.2f", float64(a)/float64(b)) }

// header begins a Markdown table.
func header(cells ...string) {
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

// procSum adds up a field of the files under /proc that match a pattern.
func procSum(pattern, field string) (sum int) {
	files, _ := filepath.Glob(pattern)
	for _, file := range files {
		text, _ := os.ReadFile(file)
		if match := regexp.MustCompile(`\n` + field + `:\s+(\d+)`).FindSubmatch(text); match != nil {
			value, _ := strconv.Atoi(string(match[1]))
			sum += value
		}
	}
	return sum
}

// megabytes writes a size that the kernel gives in units of 1024 bytes.
func megabytes(kilobytes int) string { return fmt.Sprintf("%.1f MB", float64(kilobytes)*1024/1e6) }

// memory returns a field of a process's status, such as VmRSS, in units of 1024 bytes.
func memory(pid int, field string) int { return procSum(fmt.Sprintf("/proc/%d/status", pid), field) }

// privateMemory returns what no file backs. The kernel can drop the program's own pages, or share them, but not these.
func privateMemory(pid int) int {
	return procSum(fmt.Sprintf("/proc/%d/smaps_rollup", pid), "Anonymous")
}
