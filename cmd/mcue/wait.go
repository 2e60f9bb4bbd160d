package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

// progress is how far the thing that a command waits for has got.
type progress int

const (
	unconfirmed progress = iota
	confirmed
	// superseded means that the status no longer shows the alert, so nothing in it can be the confirmation.
	superseded
)

// awaited is what a command waits for. It is about one alert, so that the confirmation of another never counts.
type awaited struct {
	progress func(api.Status) progress
	// print writes the latest status for a person.
	print func(p *display.Printer, latest api.Status, reached progress)
}

func waitFlag(cmd *cobra.Command, what string) *time.Duration {
	return cmd.Flags().Duration("wait", 0, "wait this long for anyone to confirm the "+what+", and exit 4 if nobody does")
}

// confirm waits for a confirmation, prints the outcome, and turns it into the exit code.
func (r remote) confirm(ctx context.Context, result api.Result, wait time.Duration, what awaited) error {
	reached, pollErr := r.poll(ctx, &result.Status, wait, what)
	r.noteUnsaved(result)
	r.stderr().Warnings(result.Warnings)
	err := show(r.output, result, func(p *display.Printer) {
		what.print(p, result.Status, reached)
		p.Outcomes(result.Outcomes)
	})
	if err != nil {
		return err
	}
	switch {
	case wait <= 0 || reached == confirmed:
		return refusedPart(result)
	case pollErr != nil:
		return pollErr
	case reached == superseded:
		return exitError{exitUnconfirmed, errors.New(`that alert was replaced or removed before anyone confirmed; run "mcue status"`)}
	}
	return exitError{exitUnconfirmed, fmt.Errorf("nobody confirmed within %v, though some may have heard", wait)}
}

// poll keeps latest up to date until the wait is decided or over. A confirmation stands, whatever comes after it.
func (r remote) poll(ctx context.Context, latest *api.Status, wait time.Duration, what awaited) (progress, error) {
	const (
		period = 20 * time.Millisecond
		// gather lets the rest of a small group's acknowledgements follow the first.
		gather = 250 * time.Millisecond
	)
	end := time.Now().Add(wait)
	reached := unconfirmed
	for {
		if reached == unconfirmed {
			reached = what.progress(*latest)
		}
		if soon := time.Now().Add(gather); reached == confirmed && soon.Before(end) {
			end = soon
		}
		if reached == superseded || !time.Now().Before(end) {
			return reached, nil
		}
		time.Sleep(min(period, time.Until(end)))
		status, err := r.Status(ctx)
		if err != nil {
			return reached, err
		}
		*latest = status
	}
}

func acceptedByServer(d *api.ServerDelivery) bool { return d != nil && d.State == api.DecisionAccepted }
