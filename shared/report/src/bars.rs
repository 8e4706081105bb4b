//! Bills side by side, as stacked bars.

use cachefit_model::prices::Bill;
use cachefit_model::units::usd;
use maud::Markup;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::axis::{Axis, Unit};
use crate::chart::{Stroke, figure};
use crate::svg::{self, Drawn, GRID, INK, WIDTHS, colour, font};

const PARTS: [&str; 3] = ["Egress", "Storage", "Requests"];
/// A bill this many times the median is cut short, so that the others can be told apart.
const OFF_THE_SCALE: f64 = 4.0;

/// Named bills.
pub struct Bars {
    /// What they show.
    pub title: String,
    /// From the top.
    pub bills: Vec<(String, Bill)>,
}

impl Bars {
    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> Drawn {
        let mut totals: Vec<_> = self.bills.iter().map(|(_, bill)| bill.total_usd).collect();
        totals.sort_by(f64::total_cmp);
        let limit = totals.get(totals.len() / 2).map_or(0.0, |median| median * OFF_THE_SCALE);
        let x = Axis::linear("Cost", Unit::Usd).scale(
            totals.into_iter().filter(|&total| total <= limit),
            area.dim_in_pixel().0 as usize / 130,
        );
        let mut chart = ChartBuilder::on(area)
            .margin_left(100)
            .margin_right(72)
            .x_label_area_size(44)
            .build_cartesian_2d(&x, self.bills.len() as f64..0.0)?;
        chart
            .configure_mesh()
            .disable_y_mesh()
            .x_desc("Cost")
            .label_style(font())
            .axis_style(INK)
            .bold_line_style(GRID)
            .draw()?;
        let mut hovers = Vec::new();
        for (row, (name, bill)) in self.bills.iter().enumerate() {
            let (row, shrink, mut left) =
                (row as f64, (x.range.end / bill.total_usd).min(1.0), 0.0);
            for (part, amount) in
                [bill.egress_usd, bill.storage_usd, bill.requests_usd].into_iter().enumerate()
            {
                let corners = [(left, row + 0.18), (left + amount.max(0.0) * shrink, row + 0.82)];
                chart.draw_series([Rectangle::new(
                    corners,
                    colour(part).mix(if shrink < 1.0 { 0.45 } else { 1.0 }).filled(),
                )])?;
                hovers.push((
                    chart.backend_coord(&corners[0]),
                    chart.backend_coord(&corners[1]),
                    format!("{name}: {} {}", PARTS[part], usd(amount)),
                ));
                left = corners[1].0;
            }
            let ((start, middle), (end, _)) =
                (chart.backend_coord(&(0.0, row + 0.5)), chart.backend_coord(&(left, row)));
            area.draw_text(
                name,
                &font().pos(Pos::new(HPos::Right, VPos::Center)),
                (start - 6, middle),
            )?;
            let total = format!("{}{}", if shrink < 1.0 { "» " } else { "" }, usd(bill.total_usd));
            area.draw_text(
                &total,
                &font().pos(Pos::new(HPos::Left, VPos::Center)),
                (end + 5, middle),
            )?;
        }
        Ok(hovers)
    }

    pub(crate) fn markup(&self) -> Markup {
        let height = 48 + 26 * self.bills.len() as u32;
        let drawings = WIDTHS.map(|(class, width)| {
            svg::render(&self.title, class, (width, height), |area| self.draw(area))
        });
        let legend =
            PARTS.into_iter().enumerate().map(|(index, part)| (index, part, Stroke::Marks));
        figure(
            &self.title,
            legend,
            drawings,
            &crate::bill_table(self.bills.iter().map(|(name, bill)| (name.as_str(), *bill))),
        )
    }
}
